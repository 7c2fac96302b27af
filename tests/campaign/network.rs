//! A TCP proxy in front of every daemon, which can cut the link between any two parties.
//!
//! Daemons advertise their proxy's address. Every connection comes from loopback, so a proxy finds
//! out who made it by looking for its socket among the daemons' open files in `/proc`.

use std::collections::HashMap;
use std::{fs, io};

use rdfs_client::Address;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{OnceCell, watch};

use crate::harness::{Cluster, Node};

pub const NAMENODES: [&str; 3] = ["nn1", "nn2", "nn3"];
pub const DATANODES: [&str; 6] = ["dn1", "dn2", "dn3", "dn4", "dn5", "dn6"];
/// The party that stands for every process but the daemons.
pub const CLIENTS: &str = "clients";

/// What happens to the connections across a cut.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Manner {
    /// Bytes are held back without a word, and arrive late when the cut is healed.
    Silent,
    Reset,
}

#[derive(Default)]
struct Cuts {
    links: Vec<(String, String, Manner)>,
    daemons: HashMap<String, i32>,
}

impl Cuts {
    fn between(&self, one: &str, other: &str) -> Option<Manner> {
        self.links.iter().find(|(a, b, _)| a == one && b == other || a == other && b == one).map(|cut| cut.2)
    }
}

pub struct Network {
    cuts: watch::Sender<Cuts>,
    namenodes: Vec<Address>,
}

impl Network {
    /// Starts the proxies, and the prepared cluster behind them.
    pub fn start(runtime: &Runtime, cluster: &mut Cluster) -> Self {
        let cuts = watch::Sender::new(Cuts::default());
        let (mut arguments, mut namenodes) = (Vec::new(), Vec::new());
        for (index, name) in (0..).zip(NAMENODES.into_iter().chain(DATANODES)) {
            let role = if NAMENODES.contains(&name) { "namenode" } else { "datanode" };
            let (front, back) = (cluster.ports.spare(2 * index), cluster.ports.spare(2 * index + 1));
            arguments.push(format!("--set-node={name}:{role}.advertise={front}"));
            arguments.push(format!("--set-node={name}:{role}.listen={back}"));
            namenodes.extend((role == "namenode").then(|| front.parse::<Address>().unwrap()));
            let listener = runtime.block_on(TcpListener::bind(&front)).unwrap();
            runtime.spawn(serve(name, listener, back, cuts.subscribe()));
        }
        cluster.up(&arguments.iter().map(String::as_str).collect::<Vec<_>>()).ok();
        Self { cuts, namenodes }
    }

    pub fn namenodes(&self) -> Vec<Address> {
        self.namenodes.clone()
    }

    /// Cuts every link between a party of one side and a party of the other.
    pub fn cut(&self, nodes: &[Node], side: &[&str], other_side: &[&str], manner: Manner) {
        self.cuts.send_modify(|cuts| {
            cuts.daemons = nodes.iter().filter_map(|node| Some((node.name.clone(), node.pid?))).collect();
            for one in side {
                cuts.links.extend(other_side.iter().map(|other| (one.to_string(), other.to_string(), manner)));
            }
        });
    }

    pub fn heal(&self) {
        self.cuts.send_modify(|cuts| cuts.links.clear());
    }
}

async fn serve(callee: &'static str, listener: TcpListener, daemon: String, cuts: watch::Receiver<Cuts>) {
    while let Ok((mut near, caller)) = listener.accept().await {
        let (daemon, cuts) = (daemon.clone(), cuts.clone());
        tokio::spawn(async move {
            let mut far = TcpStream::connect(daemon).await?;
            near.set_nodelay(true).and(far.set_nodelay(true))?;
            let ports = (caller.port(), near.local_addr()?.port());
            let link = Link { callee, ports, caller: OnceCell::new(), cuts };
            let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
            tokio::try_join!(link.carry(from_near, to_far), link.carry(from_far, to_near))
        });
    }
}

/// One connection through a proxy.
struct Link {
    callee: &'static str,
    /// The caller's, and the proxy's.
    ports: (u16, u16),
    caller: OnceCell<String>,
    cuts: watch::Receiver<Cuts>,
}

impl Link {
    async fn carry(&self, mut from: ReadHalf<'_>, mut to: WriteHalf<'_>) -> io::Result<()> {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let read = from.read(&mut buffer).await;
            self.passage().await?;
            match read? {
                0 => return to.shutdown().await,
                length => to.write_all(&buffer[..length]).await?,
            }
        }
    }

    /// Returns when bytes may cross.
    async fn passage(&self) -> io::Result<()> {
        if self.cuts.borrow().links.is_empty() {
            return Ok(());
        }
        let identify = async || {
            let (ports, daemons) = (self.ports, self.cuts.borrow().daemons.clone());
            let owner = tokio::task::spawn_blocking(move || owner_of(ports, daemons)).await;
            owner.ok().flatten().unwrap_or_else(|| CLIENTS.to_owned())
        };
        let caller = self.caller.get_or_init(identify).await;
        let mut cuts = self.cuts.clone();
        let open = cuts.wait_for(|cuts| cuts.between(caller, self.callee) != Some(Manner::Silent)).await;
        match open.map(|cuts| cuts.between(caller, self.callee)) {
            Ok(None) => Ok(()),
            _ => Err(io::ErrorKind::ConnectionReset.into()),
        }
    }
}

/// The daemon that holds the loopback socket with these local and remote ports.
fn owner_of((local, remote): (u16, u16), daemons: HashMap<String, i32>) -> Option<String> {
    let wanted = format!(":{local:04X} 0100007F:{remote:04X} ");
    let holds = |pid: i32, socket: &str| {
        let files = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
        files.filter_map(|file| fs::read_link(file.path()).ok()).any(|target| target.as_os_str() == socket)
    };
    let table = fs::read_to_string("/proc/net/tcp").ok()?;
    let inode = table.lines().find(|line| line.contains(&wanted))?.split_whitespace().nth(9)?;
    daemons.into_iter().find(|(_, pid)| holds(*pid, &format!("socket:[{inode}]"))).map(|(name, _)| name)
}
