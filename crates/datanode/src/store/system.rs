//! File calls that are quicker on Linux, with plain ones for other systems.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// Whether a call may wait for the disk.
///
/// What the kernel has cached is read on the async thread, which saves two thread switches. If that
/// fails for any reason, the caller tries again on a thread that may wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    CachedOnly,
    Wait,
}

pub fn open(path: &Path, patience: Patience) -> io::Result<File> {
    match patience {
        Patience::Wait => File::open(path),
        Patience::CachedOnly => open_cached(path),
    }
}

pub fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64, patience: Patience) -> io::Result<()> {
    match patience {
        Patience::Wait => file.read_exact_at(buffer, offset),
        Patience::CachedOnly if read_cached(file, buffer, offset)? == buffer.len() => Ok(()),
        Patience::CachedOnly => Err(io::ErrorKind::WouldBlock.into()),
    }
}

#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(not(target_os = "linux"))]
pub use portable::*;

#[cfg(target_os = "linux")]
mod linux {
    use std::os::fd::AsRawFd;

    use rustix::fs::{Advice, CWD, FsWord, Mode, OFlags, ResolveFlags};
    use rustix::io::ReadWriteFlags;

    use super::{File, Path, io};

    pub fn open_cached(path: &Path) -> io::Result<File> {
        let flags = OFlags::RDONLY | OFlags::CLOEXEC;
        Ok(rustix::fs::openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED)?.into())
    }

    pub fn read_cached(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::preadv2(file, &mut [io::IoSliceMut::new(buffer)], offset, ReadWriteFlags::NOWAIT)?)
    }

    /// Starts writing a range to the disk, so that the sync at the end has little left to do.
    #[allow(unsafe_code)]
    pub fn start_writeback(file: &File, offset: u64, length: u64) {
        // SAFETY: the call takes no pointer, and `file` keeps the descriptor open. A failure shows at the sync.
        unsafe { libc::sync_file_range(file.as_raw_fd(), offset as _, length as _, libc::SYNC_FILE_RANGE_WRITE) };
    }

    /// Some file systems take `syncfs` lightly, and before Linux 5.17 it could hide an error.
    pub fn can_sync_file_system(file: &File) -> bool {
        const EXT4: FsWord = 0xef53;
        const XFS: FsWord = 0x5846_5342;
        let kernel = rustix::system::uname();
        let release: Vec<u32> =
            kernel.release().to_string_lossy().split(['.', '-']).map_while(|number| number.parse().ok()).collect();
        release >= vec![5, 17] && rustix::fs::fstatfs(file).is_ok_and(|about| matches!(about.f_type, EXT4 | XFS))
    }

    pub fn sync_file_system(file: &File) -> io::Result<()> {
        rustix::fs::syncfs(file)?;
        // Without a journal, ext4 writes its last metadata after it has flushed the disk's cache.
        file.sync_data()
    }

    /// Makes the next read come from the disk itself.
    pub fn evict(file: &File) {
        let _ = rustix::fs::fadvise(file, 0, None, Advice::DontNeed);
    }
}

#[cfg(not(target_os = "linux"))]
mod portable {
    use super::{File, Path, io};

    pub fn open_cached(_: &Path) -> io::Result<File> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    pub fn read_cached(_: &File, _: &mut [u8], _: u64) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    pub fn start_writeback(_: &File, _: u64, _: u64) {}

    pub fn can_sync_file_system(_: &File) -> bool {
        false
    }

    pub fn sync_file_system(_: &File) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn evict(_: &File) {}
}
