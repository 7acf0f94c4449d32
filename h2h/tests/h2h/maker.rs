//! A phone maker of our own, whose chains have the shape of Android's.

use rcgen::{
    BasicConstraints, CertificateParams, CustomExtension, DistinguishedName, DnType, IsCa, Issuer, KeyPair,
    date_time_ymd,
};
use vouchline_h2h::android::Roots;

use crate::forge::Person;

/// What the hardware says of a key.
#[derive(Clone)]
pub struct Claims {
    pub attested_in: u8,
    pub kept_in: u8,
    /// Each list is of tags and their DER values.
    pub software: Vec<(u16, Vec<u8>)>,
    pub hardware: Vec<(u16, Vec<u8>)>,
}

impl Claims {
    /// Generated in a TEE, with a fingerprint for each use.
    pub fn good() -> Self {
        Self { attested_in: 1, kept_in: 1, software: vec![], hardware: vec![(504, int(2)), (702, int(0))] }
    }

    pub fn enforcing(hardware: &[(u16, Vec<u8>)]) -> Self {
        Self { hardware: hardware.to_vec(), ..Self::good() }
    }

    pub fn extension(&self) -> CustomExtension {
        let list = |entries: &[(u16, Vec<u8>)]| {
            let entry = |(tag, value): &(u16, Vec<u8>)| {
                der(&[0xbf, 0x80 | (tag >> 7) as u8, (tag & 0x7f) as u8], value)
            };
            der(&[0x30], &entries.iter().flat_map(entry).collect::<Vec<_>>())
        };
        let parts = [
            int(100),
            der(&[0x0a], &[self.attested_in]),
            int(100),
            der(&[0x0a], &[self.kept_in]),
            der(&[0x04], b"challenge"),
            der(&[0x04], b""),
            list(&self.software),
            list(&self.hardware),
        ];
        CustomExtension::from_oid_content(&[1, 3, 6, 1, 4, 1, 11129, 2, 1, 17], der(&[0x30], &parts.concat()))
    }
}

pub struct Maker {
    pub roots: Roots,
    device: Issuer<'static, KeyPair>,
    /// The device's certificate, then the root's.
    above: Vec<Vec<u8>>,
}

impl Maker {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    /// The root's certificate expired long ago. The device's lasts until 2027, unless `alter` says otherwise.
    pub fn with(alter: impl FnOnce(&mut CertificateParams)) -> Self {
        let (root_key, device_key) = (KeyPair::generate().unwrap(), KeyPair::generate().unwrap());
        let (root, mut device) = (authority("Root", 2020), authority("Device", 2027));
        alter(&mut device);
        let root_certificate = root.self_signed(&root_key).unwrap();
        let device_certificate = device.signed_by(&device_key, &Issuer::new(root, root_key)).unwrap();
        Self {
            roots: Roots::from_pem(root_certificate.pem().as_bytes()).unwrap(),
            device: Issuer::new(device, device_key),
            above: vec![device_certificate.der().to_vec(), root_certificate.der().to_vec()],
        }
    }

    pub fn chain(&self, person: &Person, claims: &Claims) -> Vec<Vec<u8>> {
        let mut leaf = CertificateParams::default();
        leaf.custom_extensions.push(claims.extension());
        let leaf =
            leaf.signed_by(&KeyPair::try_from(person.pkcs8.as_slice()).unwrap(), &self.device).unwrap();
        [vec![leaf.der().to_vec()], self.above.clone()].concat()
    }

    pub fn evidence(&self, person: &Person) -> Vec<u8> {
        self.chain(person, &Claims::good()).concat()
    }
}

pub fn int(value: u8) -> Vec<u8> {
    der(&[0x02], &[value])
}

pub fn der(tag: &[u8], content: &[u8]) -> Vec<u8> {
    assert!(content.len() < 128);
    [tag, &[content.len() as u8], content].concat()
}

pub fn authority(name: &str, last_year: i32) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    (params.not_before, params.not_after) = (date_time_ymd(2016, 1, 1), date_time_ymd(last_year, 1, 1));
    params
}
