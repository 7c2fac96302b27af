//! Ranges of ports that no other test uses, in this process or in another.

use std::fs::File;
use std::ops::Range;

use super::wait_for;

/// Below the ports that the kernel gives to outgoing connections.
const ALL: Range<u16> = 20_000..32_000;
/// What `rdfs cluster up --port` may use.
const WIDTH: u16 = 200;

/// 200 ports, reserved by a lock on a file until this is dropped or the process ends.
pub struct Ports {
    pub first: u16,
    pub(super) lock: File,
}

impl Ports {
    pub fn reserve() -> Self {
        let locks = std::env::temp_dir().join("rdfs-test-ports");
        std::fs::create_dir_all(&locks).unwrap();
        let take = |first: u16| {
            let lock = File::create(locks.join(first.to_string())).ok()?;
            lock.try_lock().ok()?;
            let free = (first..first + WIDTH).all(is_free);
            free.then_some(Self { first, lock })
        };
        wait_for("a free range of ports", || ALL.step_by(WIDTH.into()).find_map(take).ok_or("all are taken"))
    }

    /// The address of one of the last 100 ports, which a cluster of up to 40 DataNodes leaves free.
    pub fn spare(&self, index: u16) -> String {
        assert!(index < WIDTH / 2);
        format!("127.0.0.1:{}", self.first + WIDTH / 2 + index)
    }
}

/// It binds and never listens, so the copy that another test's starting child holds for a moment is in nobody's way.
fn is_free(port: u16) -> bool {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(([127, 0, 0, 1], port).into()).is_ok()
}
