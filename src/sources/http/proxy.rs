//! Which proxy a URL is reached through, by the environment variables as curl reads them.

use std::net::IpAddr;

use ipnet::IpNet;
use ureq::{Proxy, ProxyProtocol};
use url::{Host, Url};

/// Fails with a warning if the proxy cannot be used.
pub fn for_url(url: &Url, variable: impl Fn(&str) -> Option<String>) -> Result<Option<Proxy>, String> {
    let first_set = |names: &[&'static str]| {
        names.iter().find_map(|name| variable(name).filter(|value| !value.is_empty()).map(|value| (*name, value)))
    };
    // `HTTP_PROXY` is not read, because under CGI a client's `Proxy` header sets it.
    let chosen = match url.scheme() {
        "https" => first_set(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
        _ => first_set(&["http_proxy", "all_proxy", "ALL_PROXY"]),
    };
    let (Some((name, address)), Some(host)) = (chosen, url.host()) else { return Ok(None) };
    let exceptions = first_set(&["no_proxy", "NO_PROXY"]).map(|(_, list)| list).unwrap_or_default();
    // A proxy would take loopback to mean its own host.
    if is_loopback(&host) || exceptions.split([',', ' ']).any(|exception| covers(exception, &host)) {
        return Ok(None);
    }
    match Proxy::new(&address) {
        Ok(proxy) if matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) => Ok(Some(proxy)),
        _ => Err(format!("{name} is not the address of an HTTP or HTTPS proxy, and is ignored")),
    }
}

fn address_of(host: &Host<&str>) -> Option<IpAddr> {
    match *host {
        Host::Domain(_) => None,
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
    }
}

fn is_loopback(host: &Host<&str>) -> bool {
    *host == Host::Domain("localhost") || address_of(host).is_some_and(|address| address.is_loopback())
}

/// An exception is `*`, a domain with all that is under it, an address, or a network such as `10.0.0.0/8`.
fn covers(exception: &str, host: &Host<&str>) -> bool {
    match (host, address_of(host)) {
        _ if exception == "*" => true,
        (Host::Domain(name), _) => {
            let domain = exception.trim_matches('.').to_ascii_lowercase();
            let before = name.trim_end_matches('.').strip_suffix(&domain);
            !domain.is_empty() && before.is_some_and(|before| before.is_empty() || before.ends_with('.'))
        }
        (_, address) => {
            let network =
                exception.parse().or_else(|_| exception.trim_matches(['[', ']']).parse::<IpAddr>().map(IpNet::from));
            network.ok().zip(address).is_some_and(|(network, address)| network.contains(&address))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scheme_has_its_own_variables() {
        for (url, variables, expected) in [
            ("http://a.test/", "http_proxy=p https_proxy=s all_proxy=all", Some("p")),
            ("https://a.test/", "http_proxy=p HTTPS_PROXY=up https_proxy=s", Some("s")),
            ("https://a.test/", "http_proxy=p", None),
            ("http://a.test/", "HTTP_PROXY=p https_proxy=s", None),
            ("http://a.test/", "http_proxy= ALL_PROXY=all", Some("all")),
            ("http://www.a.test/", "http_proxy=p no_proxy=b.test,A.test", None),
            ("http://a.test/", "http_proxy=p NO_PROXY=.a.test", None),
            ("http://data.test/", "http_proxy=p no_proxy=a.test,", Some("p")),
            ("http://192.0.2.7/", "http_proxy=p no_proxy=192.0.2.0/24", None),
            ("http://192.0.2.7/", "http_proxy=p no_proxy=2.7", Some("p")),
            ("http://a.test/", "http_proxy=p no_proxy=*", None),
            ("http://127.0.0.1/", "http_proxy=p", None),
        ] {
            let variable = |name: &str| {
                variables.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).map(str::to_owned)
            };
            let proxy = for_url(&url.parse().unwrap(), variable).unwrap();
            assert_eq!(proxy.as_ref().map(Proxy::host), expected, "{url} {variables}");
        }
    }
}
