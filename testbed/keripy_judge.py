"""Gives streams to keripy's own validators, and prints what they accepted. Runs in keripy's environment.

keripy_judge.py SCHEMA_FOLDER URL...
"""

import json
import sys
from importlib import import_module
from pathlib import Path
from urllib.request import urlopen

# keripy has no type annotations, and is not installed where this file is checked.
habbing = import_module("keri.app.habbing")
scheming = import_module("keri.core.scheming")
parsing = import_module("keri.core.parsing")
eventing = import_module("keri.core.eventing")
routing = import_module("keri.core.routing")
registries = import_module("keri.vdr.eventing")
credentialing = import_module("keri.vdr.credentialing")
verifying = import_module("keri.vdr.verifying")


def main(schemas: str, *urls: str) -> None:
    with habbing.openHby(name="judge", temp=True) as habery:
        for path in Path(schemas).glob("*.json"):
            schema = scheming.Schemer(raw=path.read_bytes())
            habery.db.schema.pin(keys=(schema.said,), val=schema)
        store = credentialing.Regery(hby=habery, name="judge", temp=True).reger
        replies = routing.Revery(db=habery.db)
        logs = eventing.Kevery(db=habery.db, lax=False, local=False, rvy=replies)
        logs.registerReplyRoutes(router=replies.rtr)
        events = registries.Tevery(reger=store, db=habery.db, local=False)
        parser = parsing.Parser(
            kvy=logs, tvy=events, rvy=replies, vry=verifying.Verifier(hby=habery, reger=store)
        )
        for url in urls:
            with urlopen(url, timeout=30) as reply:
                parser.parse(ims=bytearray(reply.read()))
            logs.processEscrows()

        accepted = [store.creds.get(keys=keys) for keys, _ in store.saved.getItemIter()]
        found = {
            "identifiers": {
                aid: {"sn": state.sn, "keys": [key.qb64 for key in state.verfers]}
                for aid, state in habery.kevers.items()
            },
            "credentials": {each.said: store.tevers[each.regi].vcState(each.said).et for each in accepted},
            "locations": {keys[0]: location.url for keys, location in habery.db.locs.getItemIter()},
        }
        store.close(clear=True)
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
