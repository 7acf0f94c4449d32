//! TLS, and mutual TLS.
#![allow(deprecated, reason = "rustls steers toward a provider that the proxy does not build")]

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use crate::phone::{Phone, accept, connect, dial, exchange, listen};
use crate::proxy::Proxy;
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, in PEM.
pub struct Leaf(String, String);

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    fn issue(&self, name: &str) -> Leaf {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        Leaf(certificate.pem(), key.serialize_pem())
    }

    pub fn install(&self, proxy: &Proxy) {
        let Leaf(certificate, key) = self.issue("proxy.example");
        [("cert.pem", certificate), ("key.pem", key), ("ca.pem", self.0.pem())]
            .iter()
            .for_each(|(name, pem)| proxy.write(name, pem));
    }

    fn roots(&self) -> Arc<RootCertStore> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        Arc::new(roots)
    }

    fn client(&self, trunk: &Trunk, own: Option<Leaf>) -> Phone {
        Phone::on(trunk.carrier.at, self.stream(trunk.proxy.address("tls"), own))
    }

    pub fn stream(&self, to: SocketAddr, own: Option<Leaf>) -> StreamOwned<ClientConnection, TcpStream> {
        let builder = ClientConfig::builder().with_root_certificates(self.roots());
        let config = match own.map(Leaf::der) {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
            None => builder.with_no_client_auth(),
        };
        let connection = ClientConnection::new(config.into(), "proxy.example".try_into().unwrap()).unwrap();
        StreamOwned::new(connection, dial(to))
    }

    /// It demands the proxy's certificate.
    fn server(&self, listener: &TcpListener, own: Leaf) -> Phone {
        let ((chain, key), clients) =
            (own.der(), WebPkiClientVerifier::builder(self.roots()).build().unwrap());
        let config =
            ServerConfig::builder().with_client_cert_verifier(clients).with_single_cert(chain, key).unwrap();
        Phone::on(
            listener.local_addr().unwrap(),
            StreamOwned::new(ServerConnection::new(config.into()).unwrap(), accept(listener)),
        )
    }
}

impl Leaf {
    fn der(self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        (
            vec![CertificateDer::from_pem_slice(self.0.as_bytes()).unwrap()],
            PrivateKeyDer::from_pem_slice(self.1.as_bytes()).unwrap(),
        )
    }
}

fn start(carrier: &str) -> (Authority, Trunk, TcpListener) {
    let (authority, trunk, listener) = (Authority::new(), Trunk::new(), listen());
    authority.install(&trunk.proxy);
    let trunk = trunk.start(Extra {
        listen: &["udp://127.0.0.1:0", "tcp://127.0.0.1:0", "tls://127.0.0.1:0"],
        targets: &[&format!("tls://{}", listener.local_addr().unwrap())],
        tables: "[tls]\ncert_file = \"cert.pem\"\nkey_file = \"key.pem\"\nca_file = \"ca.pem\"",
        carrier,
        ..Extra::default()
    });
    (authority, trunk, listener)
}

fn is_served(mut phone: Phone) -> bool {
    phone.send(&phone.compose(CALLER, CALLEE, &["Max-Forwards: 0"]));
    phone.receive().is_some_and(|reply| reply.status() == Some(483))
}

#[test]
fn a_call_under_tls_stays_under_tls_and_outlives_a_new_certificate() {
    let (authority, mut trunk, _listener) = start("");
    let mut carrier = authority.client(&trunk, None);
    carrier.invite(CALLER, CALLEE, &[&format!("Contact: <sip:a@{};transport=udp>", carrier.at)]);
    let (outside, mut inside) = connect(&mut carrier, &mut trunk.pbx);
    assert!(outside.target.contains(";transport=tls"));

    let successor = Authority::new();
    successor.install(&trunk.proxy);
    trunk.proxy.reload(|config| config);
    assert!(is_served(successor.client(&trunk, None)) && !is_served(authority.client(&trunk, None)));
    exchange(&mut trunk.pbx, &mut inside, "BYE", &mut carrier);
}

#[test]
fn a_peer_with_a_tls_name_must_prove_it() {
    let (authority, mut trunk, _listener) = start("tls_name = \"carrier.example\"");
    assert!(is_served(authority.client(&trunk, Some(authority.issue("carrier.example")))));
    for impostor in
        [None, Some(authority.issue("other.example")), Some(Authority::new().issue("carrier.example"))]
    {
        assert!(!is_served(authority.client(&trunk, impostor)));
    }
    trunk.carrier.ping("403");
    Phone::on(trunk.carrier.at, dial(trunk.proxy.address("tcp"))).ping("403");
}

#[test]
fn a_target_must_hold_the_name_that_it_is_dialled_by() {
    for (setting, right) in [("", "127.0.0.1"), ("tls_name = \"carrier.example\"", "carrier.example")] {
        let (authority, Trunk { mut pbx, proxy, .. }, listener) = start(setting);
        pbx.invite(CALLER, CALLEE, &[]);
        assert_eq!(authority.server(&listener, authority.issue("other.example")).receive(), None);
        pbx.expect("503 INVITE");
        proxy.wait_for_output("the TLS handshake failed");

        pbx.invite(CALLER, CALLEE, &[]);
        let mut carrier = authority.server(&listener, authority.issue(right));
        let (_, mut outside) = connect(&mut pbx, &mut carrier);
        exchange(&mut carrier, &mut outside, "BYE", &mut pbx);
    }
}
