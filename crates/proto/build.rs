//! Generates the gRPC code with protox, so that building needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;
use prost_build::{Config, Service, ServiceGenerator};

const SERVICES: [&str; 5] = ["namenode.proto", "datanode.proto", "heartbeat.proto", "admin.proto", "raft.proto"];
/// The calls that `src/packets` serves. Their generated clients remain, and test its framing.
const FRAMED_BY_HAND: [&str; 2] = ["WriteBlock", "ReadBlock"];

struct Generator;

impl ServiceGenerator for Generator {
    fn generate(&mut self, mut service: Service, code: &mut String) {
        let tonic = || tonic_prost_build::configure().build_transport(false);
        tonic().build_server(false).service_generator().generate(service.clone(), code);
        service.methods.retain(|method| !FRAMED_BY_HAND.contains(&method.proto_name.as_str()));
        tonic().build_client(false).service_generator().generate(service, code);
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let protos = "../../proto";
    println!("cargo::rerun-if-changed={protos}");
    let descriptors = protox::compile(SERVICES, [protos])?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"), descriptors.encode_to_vec())?;
    Config::new().bytes(["."]).btree_map(["."]).service_generator(Box::new(Generator)).compile_fds(descriptors)?;
    Ok(())
}
