//! Tokens and block grants: claims that the cluster's shared secret signs with HMAC-SHA256.
//!
//! A token says who its holder is. A grant lets its holder read or write one block. Both expire,
//! and any daemon can check them without asking another.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;

use crate::limits::check_label;
use crate::{BlockId, Error, Result, Timestamp};

/// The shortest secret that is accepted, in bytes.
pub const MIN_SECRET_BYTES: usize = 16;
/// Starts every token: the format and its version.
const TOKEN_PREFIX: &str = "rdfs1.";

/// What a caller may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Works with files, within their owner, group and mode.
    User,
    /// Also operates the cluster, and passes every permission check.
    Administrator,
    /// Also registers, reports, replicates and commands: a daemon of the cluster.
    Node,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Administrator => "administrator",
            Self::Node => "node",
        }
    }
}

/// Who is calling.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    /// The user's name.
    pub user: String,
    /// The groups that the user is in.
    pub groups: Vec<String>,
    /// What the caller may do.
    pub role: Role,
    /// When the proof of all this ends.
    pub expires: Timestamp,
}

impl Identity {
    /// Refuses a caller whose token has expired, or whose role is below `role`.
    pub fn require(&self, role: Role, now: Timestamp) -> Result<()> {
        if self.expires <= now {
            return Err(Error::unauthenticated("the token has expired (ask an administrator for a new one)"));
        }
        if self.role < role {
            return Err(Error::permission_denied(format!(
                "this needs the role {}, and the token of {} has the role {}",
                role.name(),
                self.user,
                self.role.name()
            )));
        }
        Ok(())
    }
}

/// What a grant allows on its block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Reading it.
    Read = 1,
    /// Writing it.
    Write = 2,
}

/// The cluster's shared secret. It cannot be printed.
#[derive(Clone)]
pub struct Secret(hmac::Key);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl Secret {
    /// Takes the content of a secret file. A byte-order mark and white space around it do not count.
    pub fn new(content: &[u8]) -> Result<Self> {
        let secret = content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content).trim_ascii();
        if secret.len() < MIN_SECRET_BYTES {
            return Err(Error::invalid(format!(
                "the secret is shorter than {MIN_SECRET_BYTES} bytes (make one with: head -c 32 /dev/urandom | base64)"
            )));
        }
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, secret)))
    }

    /// A token for `identity`, safe to put in a URL or a header.
    pub fn issue_token(&self, identity: &Identity) -> Result<String> {
        check_label("user's name", &identity.user)?;
        let mut claims = format!("{}\n{}\n{}", identity.role.name(), identity.expires.0, identity.user);
        for group in &identity.groups {
            check_label("group's name", group)?;
            claims.extend(["\n", group]);
        }
        let signed = format!("{TOKEN_PREFIX}{}", URL_SAFE_NO_PAD.encode(claims));
        Ok(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(hmac::sign(&self.0, signed.as_bytes()))))
    }

    /// The identity that `token` proves at `now`.
    pub fn check_token(&self, token: &str, now: Timestamp) -> Result<Identity> {
        let identity = self.read_token(token).ok_or_else(|| {
            Error::unauthenticated("the token was not issued with this cluster's secret (ask an administrator for one)")
        })?;
        identity.require(Role::User, now)?;
        Ok(identity)
    }

    fn read_token(&self, token: &str) -> Option<Identity> {
        let (signed, signature) = token.rsplit_once('.')?;
        let claims = signed.strip_prefix(TOKEN_PREFIX)?;
        hmac::verify(&self.0, signed.as_bytes(), &URL_SAFE_NO_PAD.decode(signature).ok()?).ok()?;
        let claims = String::from_utf8(URL_SAFE_NO_PAD.decode(claims).ok()?).ok()?;
        let mut lines = claims.split('\n');
        let role = lines.next()?;
        Some(Identity {
            role: [Role::User, Role::Administrator, Role::Node].into_iter().find(|known| known.name() == role)?,
            expires: Timestamp(lines.next()?.parse().ok()?),
            user: lines.next()?.to_owned(),
            groups: lines.map(str::to_owned).collect(),
        })
    }

    /// A grant of `access` to `block` until `expires`.
    pub fn issue_grant(&self, block: BlockId, access: Access, expires: Timestamp) -> Vec<u8> {
        let signature = hmac::sign(&self.0, &grant_claims(block, access, expires));
        [&expires.0.to_be_bytes(), signature.as_ref()].concat()
    }

    /// Checks that `grant` allows `access` to `block` at `now`.
    pub fn check_grant(&self, grant: &[u8], block: BlockId, access: Access, now: Timestamp) -> Result<()> {
        let refused = |why| Error::unauthenticated(format!("the grant for {block} {why} (get one from the NameNode)"));
        let (expires, signature) = grant.split_first_chunk().ok_or_else(|| refused("is missing"))?;
        let expires = Timestamp(u64::from_be_bytes(*expires));
        hmac::verify(&self.0, &grant_claims(block, access, expires), signature).map_err(|_| refused("is not valid"))?;
        if expires <= now { Err(refused("has expired")) } else { Ok(()) }
    }
}

/// Starts differently from a token, so that neither's signature can pass for the other's.
fn grant_claims(block: BlockId, access: Access, expires: Timestamp) -> Vec<u8> {
    [b"grant1".as_slice(), &[access as u8], &block.0.to_be_bytes(), &expires.0.to_be_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secret() -> Secret {
        Secret::new(b"0123456789abcdef\r\n").unwrap()
    }

    #[test]
    fn a_token_proves_its_identity_until_it_expires() {
        let identity = Identity {
            user: "é t".into(),
            groups: vec!["a".into(), "b".into()],
            role: Role::User,
            expires: Timestamp(10),
        };
        let token = secret().issue_token(&identity).unwrap();
        assert_eq!(secret().check_token(&token, Timestamp(9)), Ok(identity.clone()));
        assert!(secret().check_token(&token, Timestamp(10)).is_err());
        assert!(Secret::new(b"another secret, as long").unwrap().check_token(&token, Timestamp(9)).is_err());
        assert!(identity.require(Role::Administrator, Timestamp(9)).is_err());
        for at in 0..token.len() {
            let mut forged = token.clone();
            forged.replace_range(at..=at, if &token[at..=at] == "A" { "B" } else { "A" });
            assert!(secret().check_token(&forged, Timestamp(9)).is_err(), "{forged}");
        }
    }

    #[test]
    fn a_grant_is_for_one_block_one_access_and_a_while() {
        let grant = secret().issue_grant(BlockId(7), Access::Read, Timestamp(10));
        let allows = |block, access, now| secret().check_grant(&grant, BlockId(block), access, Timestamp(now)).is_ok();
        assert!(allows(7, Access::Read, 9));
        assert!(!allows(8, Access::Read, 9) && !allows(7, Access::Write, 9) && !allows(7, Access::Read, 10));
    }
}
