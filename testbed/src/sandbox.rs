//! The running sandbox, and all that can be done to it.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use vouchline_keri::{Aid, Said, Schema};

use crate::cast::{BANK, CLINIC};
use crate::draft::Schemas;
use crate::ledger::Serial;
use crate::server::{self, World};
use crate::{Draft, Error, Organisation, Party, Role, Roots, customers};

/// The founding events are dated this far back, so that `verify --at` finds them whatever time it rounds to.
const AGE_AT_START: Duration = Duration::from_secs(3600);

/// A served ecosystem. Clones share it, and its servers stop when the last one is dropped.
#[derive(Debug, Clone)]
pub struct Sandbox(pub(crate) Arc<Shared>);

/// Where to serve.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The address; 127.0.0.1 by default.
    pub ip: Option<IpAddr>,
    /// The web host's port, with the witnesses on the next three. By default, any that are free.
    pub base_port: Option<u16>,
    /// How many [customers](Sandbox::customer) to make, up to 100,000. With any, the servers keep connections open.
    pub customers: usize,
}

/// One of the three witnesses.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct WitnessInfo {
    /// Its identifier.
    pub aid: Aid,
    /// Its base URL, without a final slash.
    pub url: String,
}

/// How a witness behaves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum WitnessState {
    /// It serves everything.
    Up,
    /// It answers 503.
    Down,
    /// It serves what it has now, and nothing newer.
    Lagging,
}

#[derive(Debug)]
pub(crate) struct Shared {
    pub ip: IpAddr,
    pub schemas: Schemas,
    pub world: Arc<Mutex<World>>,
    roots: Roots,
    bank: Organisation,
    clinic: Organisation,
    stranger: Party,
    customers: Vec<Organisation>,
    _servers: JoinSet<std::io::Result<()>>,
}

impl Sandbox {
    /// Makes the ecosystem and serves it on free loopback ports.
    pub async fn start() -> Result<Self, Error> {
        Self::start_with(Options::default()).await
    }

    /// Makes the ecosystem and serves it where `options` say.
    pub async fn start_with(options: Options) -> Result<Self, Error> {
        if options.customers > customers::MOST {
            return Err(Error::Options("the sandbox has numbers for 100,000 customers at most"));
        }
        let ip = options.ip.unwrap_or(Ipv4Addr::LOCALHOST.into());
        let listen = |offset| listen(ip, options.base_port, offset);
        let web = listen(0).await?;
        let witnesses = [listen(1).await?, listen(2).await?, listen(3).await?];

        let schemas = Schemas::load()?;
        let mut world = World::new(web.1, witnesses.each_ref().map(|(_, url)| url.clone()), &schemas)?;
        world.ledger.backdating = AGE_AT_START;
        let roots = Roots::found(&mut world);
        let bank = Organisation::found(&BANK, &roots, &mut world)?;
        let clinic = Organisation::found(&CLINIC, &roots, &mut world)?;
        let stranger = world.incept();
        let customers = customers::found(options.customers, &roots, &mut world)?;
        world.ledger.backdating = Duration::ZERO;

        let world = Arc::new(Mutex::new(world));
        let hosts = (0..).zip(witnesses).map(|(index, (listener, _))| (Some(index), listener));
        let router = |host| server::router(world.clone(), host, !customers.is_empty());
        let servers = hosts
            .chain([(None, web.0)])
            .map(|(host, listener)| axum::serve(listener, router(host)).into_future())
            .collect();
        Ok(Self(Arc::new(Shared {
            ip,
            schemas,
            world,
            roots,
            bank,
            clinic,
            stranger,
            customers,
            _servers: servers,
        })))
    }

    /// Example Bank, with its keys as they are now.
    pub fn bank(&self) -> Organisation {
        self.organisation(&self.0.bank)
    }

    /// Example Clinic, with its keys as they are now.
    pub fn clinic(&self) -> Organisation {
        self.organisation(&self.0.clinic)
    }

    /// One of the further organisations that [`Options`] asked for, counted from 0, with its keys as they are now.
    pub fn customer(&self, index: usize) -> Option<Organisation> {
        self.0.customers.get(index).map(|founded| self.organisation(founded))
    }

    /// A witnessed identifier that holds no credential.
    pub fn stranger(&self) -> Party {
        self.current(&self.0.stranger)
    }

    /// The authorities.
    pub fn roots(&self) -> Roots {
        self.0.roots.clone()
    }

    /// Revokes a credential at the witnesses. Published dossiers stay as they were, as a fraudster's would.
    pub fn revoke(&self, credential: &Said) -> Result<(), Error> {
        self.0.world.lock().ledger.revoke(credential)
    }

    /// Rotates an identifier's key.
    pub fn rotate(&self, aid: &Aid) -> Result<Party, Error> {
        let mut world = self.0.world.lock();
        world.ledger.rotate(aid).map(|controller| world.party(&controller))
    }

    /// Makes another witnessed identifier.
    pub fn incept(&self) -> Party {
        self.0.world.lock().incept()
    }

    /// Makes an identifier whose inception and rotations `delegator` approves.
    pub fn incept_delegated(&self, delegator: &Aid) -> Result<Party, Error> {
        let mut world = self.0.world.lock();
        world.ledger.incept_delegated(delegator).map(|controller| world.party(&controller))
    }

    /// Issues a credential from any identifier made here.
    pub fn issue(&self, draft: Draft) -> Result<Said, Error> {
        self.0.world.lock().ledger.issue(draft)
    }

    /// Serves [`dossier_stream`](Self::dossier_stream) as it is now, and returns the URL for `evd`.
    pub fn publish(&self, dossier: &Said) -> Result<String, Error> {
        self.0.world.lock().publish(dossier)
    }

    /// A credential with all that it cites, their registry events and their issuers' logs.
    pub fn dossier_stream(&self, dossier: &Said) -> Result<Vec<u8>, Error> {
        self.0.world.lock().ledger.dossier(dossier)
    }

    /// An identifier's log, its delegators' and the locations of the witnesses.
    pub fn log_stream(&self, aid: &Aid) -> Result<Vec<u8>, Error> {
        let stream = self.0.world.lock().introduction(aid.as_str(), None, Serial::MAX);
        stream.ok_or_else(|| Error::UnknownIdentifier(aid.clone()))
    }

    /// Serves `body` at `path` of the web host, in place of what was there, and returns its URL.
    pub fn serve(&self, path: &str, body: Vec<u8>) -> String {
        self.0.world.lock().serve(path, body)
    }

    /// The schema of a role.
    pub fn schema(&self, role: Role) -> &Schema {
        self.0.schemas.of(role)
    }

    /// The three witnesses. Any two of them must receipt an event.
    pub fn witnesses(&self) -> Vec<WitnessInfo> {
        let world = self.0.world.lock();
        world
            .witnesses
            .iter()
            .map(|host| WitnessInfo { aid: host.aid().clone(), url: host.url.clone() })
            .collect()
    }

    /// Changes how a witness behaves.
    ///
    /// # Panics
    ///
    /// If `index` is not 0, 1 or 2.
    pub fn set_witness(&self, index: usize, state: WitnessState) {
        let mut world = self.0.world.lock();
        let horizon = if state == WitnessState::Lagging { world.ledger.serial() } else { Serial::MAX };
        let host = &mut world.witnesses[index];
        (host.down, host.horizon) = (state == WitnessState::Down, horizon);
    }

    /// The last 10,000 URLs that were asked for, oldest first.
    pub fn requests(&self) -> Vec<String> {
        self.0.world.lock().requests.iter().cloned().collect()
    }

    fn organisation(&self, founded: &Organisation) -> Organisation {
        Organisation {
            party: self.current(&founded.party),
            signer: self.current(&founded.signer),
            ..founded.clone()
        }
    }

    fn current(&self, founded: &Party) -> Party {
        let world = self.0.world.lock();
        world
            .ledger
            .controller(&founded.aid)
            .map_or_else(|| founded.clone(), |controller| world.party(controller))
    }
}

/// A listener and its URL.
async fn listen(ip: IpAddr, base_port: Option<u16>, offset: u16) -> Result<(TcpListener, String), Error> {
    if ip.is_unspecified() {
        return Err(Error::Options(
            "the sandbox's address goes into URLs, so name one address, such as 127.0.0.1",
        ));
    }
    let port = base_port.filter(|base| *base != 0).map_or(Some(0), |base| base.checked_add(offset));
    let port =
        port.ok_or(Error::Options("the sandbox needs four ports in a row, so start at 65532 or lower"))?;
    let wanted = SocketAddr::new(ip, port);
    let listener = TcpListener::bind(wanted).await.map_err(|error| Error::Listen(wanted, error))?;
    let address = listener.local_addr().map_err(|error| Error::Listen(wanted, error))?;
    Ok((listener, format!("http://{address}")))
}
