//! How a URL is reached: through the mirror, through a web proxy, or directly and under guard.

use std::sync::Arc;

use hyper_util::client::proxy::matcher::Matcher;
use reqwest::redirect::Policy;
use reqwest::{Certificate, Client, ClientBuilder, RequestBuilder};
use url::{Host, Url};

use super::guard::Guard;
use crate::{Error, FetchSettings};

/// One lane's HTTP clients.
pub(super) struct Routes {
    guard: Guard,
    guarded: Client,
    /// For the mirror, and for URLs that the operator wrote.
    unguarded: Client,
    proxied: Client,
    proxies: Matcher,
    mirror: Option<String>,
}

impl Routes {
    /// `idle` is how many connections to keep open to each host.
    pub fn new(settings: &FetchSettings, idle: usize) -> Result<Self, Error> {
        let (guard, authorities) = (Guard::new(&settings.allow), authorities(settings)?);
        let builder = || {
            let builder = Client::builder().user_agent(concat!("vouchline/", env!("CARGO_PKG_VERSION")));
            let builder = authorities.iter().cloned().fold(builder, ClientBuilder::add_root_certificate);
            builder
                .redirect(Policy::none())
                .pool_max_idle_per_host(idle)
                .no_gzip()
                .no_brotli()
                .no_zstd()
                .no_deflate()
        };
        let build = |builder: ClientBuilder| {
            builder.build().map_err(|error| {
                Error(format!("HTTPS cannot be set up: {}; check [fetch] ca_file", super::cause(&error)))
            })
        };
        Ok(Self {
            guarded: build(builder().no_proxy().dns_resolver(Arc::new(guard.clone())))?,
            unguarded: build(builder().no_proxy())?,
            proxied: build(builder())?,
            proxies: Matcher::from_env(),
            mirror: settings.mirror.as_ref().map(|mirror| mirror.trim_end_matches('/').to_owned()),
            guard,
        })
    }

    /// A request for `url`, which was `written` so. `configured` exempts it from the guard.
    pub async fn request(
        &self,
        url: &Url,
        written: &str,
        configured: bool,
    ) -> Result<RequestBuilder, String> {
        if let Some(mirror) = &self.mirror {
            return Ok(self.unguarded.get(mirrored(mirror, url, written)?));
        }
        let proxied = self.goes_by_proxy(url);
        let checked = match url.host() {
            _ if configured => Ok(()),
            Some(Host::Ipv4(address)) => self.guard.check(address.into()),
            Some(Host::Ipv6(address)) => self.guard.check(address.into()),
            Some(Host::Domain(name)) if proxied => self.guard.check_for_proxy(name).await,
            _ => Ok(()),
        };
        checked.map_err(|refusal| refusal.to_string())?;
        let direct = if configured { &self.unguarded } else { &self.guarded };
        Ok(if proxied { &self.proxied } else { direct }.get(url.clone()))
    }

    /// A proxy's loopback is not ours, so such a URL never goes there.
    fn goes_by_proxy(&self, url: &Url) -> bool {
        let loopback = match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            name => name == Some(Host::Domain("localhost")),
        };
        !loopback && url.as_str().parse().is_ok_and(|uri| self.proxies.intercept(&uri).is_some())
    }
}

fn mirrored(mirror: &str, url: &Url, written: &str) -> Result<String, String> {
    let host = url.host_str().filter(|host| !host.starts_with('.')).ok_or("it has no host")?;
    // Parsing drops a default port, but the mirror is laid out as the URL is written.
    let authority = written.split(['/', '?', '#']).nth(2).unwrap_or_default();
    let port = url.port_or_known_default().map(|port| format!(":{port}"));
    let port = port.filter(|port| url.port().is_some() || authority.ends_with(port)).unwrap_or_default();
    Ok(format!("{mirror}/{host}{port}{}", &url[url::Position::BeforePath..url::Position::AfterQuery]))
}

fn authorities(settings: &FetchSettings) -> Result<Vec<Certificate>, Error> {
    let Some(path) = &settings.ca_file else { return Ok(Vec::new()) };
    let unusable = |why: String| {
        Error(format!("[fetch] ca_file {} {why}; name a file of PEM certificates", path.display()))
    };
    let pem = vouchline_text::read_pem(path).map_err(|error| unusable(format!("cannot be read: {error}")))?;
    let found = Certificate::from_pem_bundle(pem.as_bytes()).ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| unusable("holds no certificate".to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_stays_under_its_host_at_the_mirror() {
        let at = |written| mirrored("http://m/p", &Url::parse(written).unwrap(), written).ok();
        assert_eq!(at("https://a.example/x?y=1#z").unwrap(), "http://m/p/a.example/x?y=1");
        assert_eq!(at("http://user@a.example:5642/x").unwrap(), "http://m/p/a.example:5642/x");
        assert_eq!(at("https://a.example:443/x").unwrap(), "http://m/p/a.example:443/x");
        assert_eq!(at("http://a.example/../%2e%2e/x").unwrap(), "http://m/p/a.example/x");
        assert_eq!(at("http://../x"), None);
    }
}
