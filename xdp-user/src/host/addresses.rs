//! The host's own IP addresses.

use std::io;
use std::net::IpAddr;

/// Each address that another host can send to, with the name of its interface.
pub(crate) fn all() -> io::Result<Vec<(String, IpAddr)>> {
    let addresses = nix::ifaddrs::getifaddrs()?.filter_map(|own| {
        let address = own.address?;
        let ipv6 = address
            .as_sockaddr_in6()
            .map(|own| own.ip())
            .filter(|own| !own.is_unicast_link_local());
        let ipv4 = address.as_sockaddr_in().map(|own| IpAddr::V4(own.ip()));
        Some((own.interface_name, ipv4.or(ipv6.map(IpAddr::V6))?))
    });
    Ok(addresses.collect())
}

/// An interface's first IPv4 address, or else its first IPv6 address.
pub(crate) fn first(interface: &str) -> io::Result<Option<IpAddr>> {
    let own = all()?.into_iter().filter(|(name, _)| name == interface);
    Ok(own.map(|(_, address)| address).min_by_key(IpAddr::is_ipv6))
}
