//! The shape of a cluster, as `--racks` gives it.

use std::{fmt, str::FromStr};

/// As many as fit in a cluster's 200 ports.
pub const MAX_DATANODES: usize = 90;

/// The number of DataNodes in each rack.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Racks(pub Vec<usize>);

impl Default for Racks {
    fn default() -> Self {
        Self(vec![2; 3])
    }
}

impl FromStr for Racks {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = |text: &str| {
            let count = text.trim().parse::<usize>().ok().filter(|count| *count > 0);
            count.ok_or("write RACKSxNODES, as in 3x2, or the size of each rack, as in 3,2,3,2")
        };
        let mut sizes = Vec::new();
        for group in text.split(',') {
            let (racks, size) = group.split_once(['x', 'X']).unwrap_or(("1", group));
            let (racks, size) = (count(racks)?, count(size)?);
            if racks.saturating_mul(size) > MAX_DATANODES - sizes.iter().sum::<usize>() {
                return Err(format!(
                    "one machine's cluster has at most {MAX_DATANODES} DataNodes (`rdfs sim` models larger ones)"
                ));
            }
            sizes.extend(std::iter::repeat_n(size, racks));
        }
        Ok(Self(sizes))
    }
}

impl fmt::Display for Racks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(usize::to_string).collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_a_list_and_a_mix_of_both_are_read() {
        assert_eq!("3x2".parse(), Ok(Racks::default()));
        assert_eq!("3,2,3,2".parse(), Ok(Racks(vec![3, 2, 3, 2])));
        assert_eq!("2X4, 1".parse(), Ok(Racks(vec![4, 4, 1])));
    }

    #[test]
    fn empty_and_oversized_shapes_are_refused() {
        assert!("9x10".parse::<Racks>().is_ok());
        for bad in ["", "0x2", "3x0", "3x", "2,,2", "-1", "3x2x2", "9x10,1", "9999999999x9999999999999"] {
            assert!(bad.parse::<Racks>().is_err(), "{bad}");
        }
    }
}
