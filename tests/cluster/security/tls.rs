//! TLS on every gRPC hop.

use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::harness::Cluster;

/// Writes a new authority and a certificate for loopback, and returns the settings that use them.
pub fn write_certificates(dir: &Path) -> [(&'static str, String); 3] {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "rdfs test authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
    let files = [
        ("security.tls_ca_file", authority.pem()),
        ("security.tls_cert_file", certificate.pem()),
        ("security.tls_key_file", key.serialize_pem()),
    ];
    files.map(|(setting, pem)| {
        std::fs::write(dir.join(setting), pem).unwrap();
        (setting, dir.join(setting).to_str().unwrap().to_owned())
    })
}

#[test]
fn a_cluster_with_tls_works_and_speaks_to_no_client_without_its_authority() {
    let (ours, theirs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let settings = write_certificates(ours.path());
    let builder = settings.iter().fold(Cluster::builder(), |builder, (key, value)| builder.set(key, value));
    let cluster = builder.racks("2x2").namenodes(3).quick().start();
    let bytes = cluster.put_random("/f", 1, 1 << 20, &["--block-size", "64k"]);
    cluster.kill("dn1");
    cluster.wait_for_state("dn1", "dead");
    cluster.wait_until_healthy();
    cluster.assert_holds("/f", &bytes);

    let [(key, other_authority), ..] = write_certificates(theirs.path());
    cluster.run(&["ls", "/", "--set", &format!("{key}={other_authority}")]).fails(1, "certificate");
    let plain = settings.map(|(key, _)| format!("--set={key}="));
    assert_eq!(cluster.run(&["ls", "/", &plain[0], &plain[1], &plain[2]]).code, 1);
}
