//! The role of a credential, which follows from its schema and from nothing that a caller can choose.

use crate::{Role, TrustSettings};

/// The public schemas that are in use.
const BUILT_IN: [(&str, Role); 14] = [
    ("EH1jN4U4LMYHmPVI4FYdZ10bIPR7YWKp8TDdZ9Y9Al-P", Role::Dossier),
    ("ELV1PaFi-QPDdelFNeSctIMZX3UtJan4Ex4Yl_lsGYHM", Role::Dossier),
    ("EFv3_L64_xNhOGQkaAHQTI-lzQYDvlaHcuZbuOTuDBXj", Role::Dossier),
    ("ENPXp1vQzRF6JwIuS-mp2U8Uf1MoADoP_GqQ62VsDZWY", Role::Vetting),
    ("EJvwY9n7EsJ4ZejUBHFrnrNammC8BkGI9YaW1Wnp5c22", Role::Vetting),
    ("EJrcLKzq4d1PFtlnHLb9tl4zGwPAjO6v0dec4CiJMZk6", Role::Vetting),
    ("EHFdm3U_4nML6lo-q_xDTO8183hC9HlWif2l4ycNo8TW", Role::Vetting),
    ("EBfdlu8R27Fbx-ehrqwImnK-8Cm79sqbAQ4MmvEAYqao", Role::Qualification),
    ("EL7irIKYJL9Io0hhKSGWI4OznhwC7qgJG5Qf4aEs6j0o", Role::Delegation),
    ("EFvnoHDY7I-kaBBeKlbDbkjG4BaI0nKLGadxBdjMGgSQ", Role::Number),
    ("EBpGNZSWwj-btOJMJSMLCVoXbtKdJTcggO-zMevr4vH_", Role::Brand),
    ("EKxomi08u2QKbRZzOWrMiUzO20_wGtp5UABuk3kWBgJH", Role::Brand),
    ("EFdennObbYoKFHlMbLkskgED-2w-npDO11yDvcNUhjsk", Role::Brand),
    ("EAoRVmgPyacjhUxaV0nPwiuUuHMjKDpNZrj7ClofZ-3Z", Role::Brand),
];

pub(super) fn role_of(schema: &str, trust: &TrustSettings) -> Option<Role> {
    let built_in = BUILT_IN.iter().find(|(said, _)| *said == schema).map(|(_, role)| *role);
    built_in.or_else(|| trust.schemas.get(schema).copied())
}
