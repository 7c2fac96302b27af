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

pub fn read_exact_at(file: &File, length: usize, offset: u64, patience: Patience) -> io::Result<Vec<u8>> {
    match patience {
        Patience::Wait => {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, offset).map(|()| bytes)
        }
        Patience::CachedOnly => read_cached(file, length, offset),
    }
}

#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(not(target_os = "linux"))]
pub use portable::*;

#[cfg(target_os = "linux")]
mod linux {
    use std::os::fd::AsRawFd;

    use rustix::fs::{Advice, CWD, FsWord, IFlags, Mode, OFlags, ResolveFlags, ioctl_getflags, ioctl_setflags};

    use super::{File, Path, io};

    const EXT4: FsWord = 0xef53;
    const XFS: FsWord = 0x5846_5342;

    pub fn open_cached(path: &Path) -> io::Result<File> {
        let flags = OFlags::RDONLY | OFlags::CLOEXEC;
        Ok(rustix::fs::openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED)?.into())
    }

    /// Into memory that is not cleared first, which would cost a tenth of a large read's time.
    #[allow(unsafe_code)]
    pub fn read_cached(file: &File, length: usize, offset: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::<u8>::with_capacity(length);
        let buffer = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: length };
        // SAFETY: the buffer has room for `length` bytes, and `file` keeps the descriptor open.
        let read = unsafe { libc::preadv2(file.as_raw_fd(), &buffer, 1, offset as _, libc::RWF_NOWAIT) };
        if usize::try_from(read) != Ok(length) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        // SAFETY: the kernel has filled all `length` bytes.
        unsafe { bytes.set_len(length) };
        Ok(bytes)
    }

    /// Starts writing a range to the disk. A length of 0 means up to the end.
    #[allow(unsafe_code)]
    pub fn start_writeback(file: &File, offset: u64, length: u64) {
        // SAFETY: the call takes no pointer, and `file` keeps the descriptor open. A failure shows at the sync.
        unsafe { libc::sync_file_range(file.as_raw_fd(), offset as _, length as _, libc::SYNC_FILE_RANGE_WRITE) };
    }

    /// Gives the file space for a range past its end. Only on ext4, since on btrfs it would turn off compression.
    pub fn take_space(file: &File, offset: u64, length: u64) {
        if rustix::fs::fstatfs(file).is_ok_and(|about| about.f_type == EXT4) {
            let _ = rustix::fs::fallocate(file, rustix::fs::FallocateFlags::KEEP_SIZE, offset, length);
        }
    }

    /// Some file systems take `syncfs` lightly, and before Linux 5.17 it could hide an error.
    pub fn can_sync_file_system(file: &File) -> bool {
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

    /// Has ext4 give each new subdirectory a part of the disk to itself, where making a file need not
    /// step over the inodes that others have just freed. Other file systems refuse, and need no hint.
    pub fn spread_subdirectories(directory: &File) {
        let _ = ioctl_getflags(directory).and_then(|flags| ioctl_setflags(directory, flags | IFlags::TOPDIR));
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

    pub fn read_cached(_: &File, _: usize, _: u64) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    pub fn start_writeback(_: &File, _: u64, _: u64) {}

    pub fn take_space(_: &File, _: u64, _: u64) {}

    pub fn can_sync_file_system(_: &File) -> bool {
        false
    }

    pub fn sync_file_system(_: &File) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn spread_subdirectories(_: &File) {}

    pub fn evict(_: &File) {}
}
