//! The exchange on a call, with somebody on the line.

use vouchline_h2h::android::Roots;
use vouchline_h2h::call::{Challenger, End, Failure, Progress, Refusal, Responder, Turn};
use vouchline_h2h::*;

use crate::forge::*;

fn end(person: &Person, call: &str, is_caller: bool) -> End {
    End {
        transport: person.transport.clone(),
        binding_object: person.binding_object(),
        call: call.into(),
        is_caller,
    }
}

/// One challenge, with each end's own idea of the call.
struct Exchange<'a> {
    asker: &'a Person,
    challenger: Challenger,
    hello: Vec<u8>,
    responder: Responder,
    responding: End,
}

impl<'a> Exchange<'a> {
    fn new(asker: &'a Person, expected: &Person, call: &str, responding: End) -> Self {
        let (challenger, hello) =
            Challenger::start(end(asker, call, false), expected.contact(), Assurance::Credential);
        Self { asker, challenger, hello, responder: Responder::default(), responding }
    }

    fn tell_responder(&mut self, bytes: &[u8]) -> Turn {
        let find = |key: &PublicKey| Some(self.asker.contact()).filter(|contact| contact.identity == *key);
        self.responder.receive(&self.responding, bytes, find, NOW)
    }

    fn tell_challenger(&mut self, bytes: &[u8]) -> Result<Progress, Rejection> {
        self.challenger.receive(bytes, &Roots::default(), NOW).map_err(|failure| match failure {
            Failure::Rejected(rejection) => rejection,
            other => panic!("{other}"),
        })
    }

    fn welcome(&mut self) -> Vec<u8> {
        let Turn::Send(welcome) = self.tell_responder(&self.hello.clone()) else { panic!("no welcome") };
        welcome
    }

    fn ask(&mut self) -> Vec<u8> {
        let welcome = self.welcome();
        let Ok(Progress::Send(ask)) = self.tell_challenger(&welcome) else { panic!("no challenge") };
        ask
    }

    fn response(&mut self, key: &SoftwareKey) -> Vec<u8> {
        let ask = self.ask();
        let Turn::Ask(request) = self.tell_responder(&ask) else { panic!("the person was not asked") };
        assert_eq!(request.contact.identity, self.asker.key.public());
        assert!(matches!(self.tell_responder(&ask), Turn::Ignored), "a repeat asked the person again");
        request.respond(key, NOW).unwrap()
    }
}

#[test]
fn a_contact_passes_even_after_rotating_their_transport_key() {
    let (asker, mut asked) = (Person::new(), Person::new());
    let mut exchange = Exchange::new(&asker, &asked, "jti", end(&asked, "jti", true));
    let mut contact = asked.contact();
    asked.transport = TransportKey::generate();
    exchange.responding = end(&asked, "jti", true);
    let response = exchange.response(&asked.key);
    let Ok(Progress::Proven(presence, binding)) = exchange.tell_challenger(&response) else { panic!() };
    assert_eq!((presence.assurance, presence.at), (Assurance::Credential, NOW));
    contact.rebind(&binding);
    assert_eq!(contact.transport, asked.transport.public());
}

#[test]
fn an_impostor_fails_with_their_own_binding_and_with_an_overheard_one() {
    let (asker, asked, impostor) = (Person::new(), Person::new(), Person::new());
    let own = end(&impostor, "jti", true);
    let overheard = End { binding_object: asked.binding_object(), ..own.clone() };
    for (responding, step) in [(own, 7), (overheard, 8)] {
        let mut exchange = Exchange::new(&asker, &asked, "jti", responding);
        let welcome = exchange.welcome();
        assert_fails(exchange.tell_challenger(&welcome), "5.4", step, "key");
    }
}

#[test]
fn a_stolen_device_fails_without_the_identity_key() {
    let (asker, asked) = (Person::new(), Person::new());
    let mut exchange = Exchange::new(&asker, &asked, "jti", end(&asked, "jti", true));
    let response = exchange.response(&Person::new().key);
    assert_fails(exchange.tell_challenger(&response), "8.4", 8, "signature");
}

#[test]
fn objects_passed_across_from_another_call_fail() {
    let (asker, asked) = (Person::new(), Person::new());
    for other_call in [end(&asked, "another", true), end(&asked, "jti", false)] {
        let mut exchange = Exchange::new(&asker, &asked, "jti", other_call);
        let welcome = exchange.welcome();
        assert_fails(exchange.tell_challenger(&welcome), "5.4", 8, "does not hold");
    }
}

#[test]
fn a_recording_of_an_earlier_call_fails_at_both_ends() {
    let (asker, asked) = (Person::new(), Person::new());
    let on = |call| Exchange::new(&asker, &asked, call, end(&asked, call, true));
    let mut exchange = on("today");
    exchange.ask();
    assert_fails(
        exchange.tell_challenger(&on("earlier").response(&asked.key)),
        "8.4",
        3,
        "another challenge",
    );
    let Turn::Refuse(Refusal::Unverified, rejection) = exchange.tell_responder(&on("earlier").ask()) else {
        panic!()
    };
    assert_eq!((rejection.section, rejection.step), ("5.4", 8));
}

#[test]
fn a_changed_challenge_never_reaches_the_person() {
    let (asker, asked) = (Person::new(), Person::new());
    let mut exchange = Exchange::new(&asker, &asked, "jti", end(&asked, "jti", true));
    let raised = [cut(&exchange.ask()), &[2]].concat();
    assert!(matches!(exchange.tell_responder(&raised), Turn::Refuse(Refusal::Unverified, _)));
}

#[test]
fn a_stranger_learns_no_key_and_is_told_why() {
    let (stranger, asked) = (Person::new(), Person::new());
    let (mut challenger, hello) =
        Challenger::start(end(&stranger, "jti", true), asked.contact(), Assurance::Credential);
    let Turn::Refuse(refusal, _) =
        Responder::default().receive(&end(&asked, "jti", false), &hello, |_| None, NOW)
    else {
        panic!()
    };
    let failure = challenger.receive(&refusal.encode(), &Roots::default(), NOW);
    assert!(matches!(failure, Err(Failure::Refused(Refusal::Stranger))));
}

#[test]
fn each_end_ignores_a_challenge_in_the_other_direction_and_names_junk() {
    let (asker, asked) = (Person::new(), Person::new());
    let mut exchange = Exchange::new(&asker, &asked, "jti", end(&asked, "jti", true));
    let (hello, welcome) = (exchange.hello.clone(), exchange.welcome());
    assert!(matches!(exchange.tell_challenger(&hello), Ok(Progress::Ignored)));
    assert!(matches!(exchange.tell_responder(&welcome), Turn::Ignored));
    assert!(matches!(exchange.tell_responder(&Refusal::Declined.encode()), Turn::Ignored));
    assert_fails(exchange.tell_challenger(&[0xa1; 9000]), "5.4", 1, "oversized");
}
