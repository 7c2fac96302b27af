//! The limits that rdfs states, and the checks that refuse input past them.

use crate::{ByteSize, Error, Result};

/// The longest name of a file or directory, in bytes.
pub const MAX_NAME_BYTES: usize = 255;
/// The longest path, in bytes.
pub const MAX_PATH_BYTES: usize = 8000;
/// The most names in a path.
pub const MAX_PATH_DEPTH: usize = 1000;
/// The smallest block size.
pub const MIN_BLOCK_SIZE: u64 = 64 << 10;
/// The largest block size.
pub const MAX_BLOCK_SIZE: u64 = 2 << 30;
/// The most blocks in a file.
pub const MAX_BLOCKS_PER_FILE: usize = 1 << 20;
/// The most replicas of a block.
pub const MAX_REPLICATION: u32 = 32;
/// The most data in one packet of a read or a write.
pub const MAX_PACKET_BYTES: usize = 2 << 20;
/// The largest block that a DataNode takes in one call, outside a pipeline.
pub const MAX_CALL_WRITE_BYTES: u64 = 32 << 10;
/// The longest range that it returns to one such call.
pub const MAX_CALL_READ_BYTES: u64 = 64 << 10;
/// The longest name of a user, group, node, rack or other label, in bytes.
pub const MAX_LABEL_BYTES: usize = 255;

/// Returns the block size if it is within the limits.
pub fn check_block_size(bytes: u64) -> Result<u64> {
    if (MIN_BLOCK_SIZE..=MAX_BLOCK_SIZE).contains(&bytes) {
        return Ok(bytes);
    }
    Err(Error::invalid(format!(
        "a block size of {bytes} bytes is out of range (choose {} to {})",
        ByteSize(MIN_BLOCK_SIZE),
        ByteSize(MAX_BLOCK_SIZE)
    )))
}

/// Returns the replication if it is within the limits.
pub fn check_replication(replicas: u32) -> Result<u8> {
    match u8::try_from(replicas) {
        Ok(small) if (1..=MAX_REPLICATION).contains(&replicas) => Ok(small),
        _ => {
            Err(Error::invalid(format!("a replication of {replicas} is out of range (choose 1 to {MAX_REPLICATION})")))
        }
    }
}

/// Checks the name of a user, group, node or rack; `what` says which, for the message.
pub fn check_label(what: &str, label: &str) -> Result<()> {
    if label.is_empty() || label.len() > MAX_LABEL_BYTES || label.chars().any(char::is_control) {
        return Err(Error::invalid(format!(
            "the {what} must be 1 to {MAX_LABEL_BYTES} bytes long, with no control characters"
        )));
    }
    Ok(())
}

/// Checks that an address has the form `HOST:PORT`.
pub fn check_address(address: &str) -> Result<()> {
    let is_host = |host: &str| match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(inner) => inner.parse::<std::net::Ipv6Addr>().is_ok(),
        None => {
            (1..=MAX_LABEL_BYTES).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        }
    };
    match address.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => Ok(()),
        _ => Err(Error::invalid(format!("{address:?} is not an address (write HOST:PORT, as in 127.0.0.1:8020)"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_include_their_ends() {
        assert!(check_block_size(MIN_BLOCK_SIZE).is_ok() && check_block_size(MAX_BLOCK_SIZE).is_ok());
        assert!(check_block_size(MIN_BLOCK_SIZE - 1).is_err() && check_block_size(MAX_BLOCK_SIZE + 1).is_err());
        assert_eq!([0, 1, 32, 33, 257].map(|n| check_replication(n).ok()), [None, Some(1), Some(32), None, None]);
    }

    #[test]
    fn an_address_needs_a_host_and_a_port() {
        for good in ["127.0.0.1:8020", "nn_1.example:1", "[::1]:0"] {
            assert_eq!(check_address(good), Ok(()));
        }
        for bad in ["", "host", ":1", "host:", "host:70000", "a b:1", "http://a:1", "::1:80", "a@b:1"] {
            assert!(check_address(bad).is_err(), "{bad}");
        }
    }
}
