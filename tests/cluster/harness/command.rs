//! Runs the binary, and checks how it ended.

use std::fmt;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

/// The binary under test.
pub fn binary() -> PathBuf {
    let named = std::env::var_os("RDFS_TEST_BINARY").unwrap_or_else(|| env!("CARGO_BIN_EXE_rdfs").into());
    std::path::absolute(named).unwrap()
}

/// `rdfs ARGUMENTS`, with no cluster and none of the developer's own `RDFS_` variables.
pub fn rdfs(arguments: &[&str]) -> Command {
    let mut command = Command::new(binary());
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"RDFS_")) {
        command.env_remove(name);
    }
    command.args(arguments).stdin(Stdio::null());
    command
}

/// Runs a command to its end.
pub fn run(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    Outcome::new(command, output)
}

/// Runs a command to its end, with `input` on its stdin.
pub fn run_with_input(command: &mut Command, input: &[u8]) -> Outcome {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A command that fails may not read it all.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().unwrap()
    });
    Outcome::new(command, output)
}

/// How a command ended.
pub struct Outcome {
    /// The exit code, or 128 plus the signal that ended it.
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
    arguments: String,
}

impl Outcome {
    fn new(command: &Command, Output { status, stdout, stderr }: Output) -> Self {
        Self {
            code: status.code().or(status.signal().map(|signal| 128 + signal)).unwrap(),
            stdout,
            stderr: String::from_utf8_lossy(&stderr).into_owned(),
            arguments: format!("{:?}", command.get_args().collect::<Vec<_>>()),
        }
    }

    /// Asserts exit code 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.code == 0, "{self:?}");
        self
    }

    /// Asserts the exit code, and that stderr is one line that contains `cause`.
    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) -> Self {
        let as_expected = self.code == code && self.stderr.contains(cause) && self.stderr.lines().count() == 1;
        assert!(as_expected, "expected exit code {code} and one line with {cause:?}, but {self:?}");
        self
    }

    /// Stdout as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    /// Stdout as one JSON document, whatever the exit code.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap_or_else(|error| panic!("not JSON ({error}): {self:?}"))
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stdout = String::from_utf8_lossy(&self.stdout[..self.stdout.len().min(4000)]);
        write!(f, "{} exited with {}\n--- stdout\n{stdout}\n--- stderr\n{}", self.arguments, self.code, self.stderr)
    }
}
