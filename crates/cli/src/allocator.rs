//! Makes glibc's allocator keep the buffers of a transfer, and give them back afterwards.
//!
//! Left alone it returns each packet's memory to the system, and pays a page fault for every 4 KiB of
//! the next packet.

#![allow(unsafe_code)]

use std::time::Duration;

const TRIM_INTERVAL: Duration = Duration::from_secs(10);

/// Call it before any thread starts.
pub fn keep_buffers() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the calls take no pointer, and no other thread allocates yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 8 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 16 << 20);
    }
}

/// Returns free memory to the system every few seconds. Never returns.
pub async fn trim_regularly() {
    loop {
        tokio::time::sleep(TRIM_INTERVAL).await;
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: the call takes no pointer, and takes the allocator's own locks.
        let _ = tokio::task::spawn_blocking(|| unsafe { libc::malloc_trim(0) }).await;
    }
}
