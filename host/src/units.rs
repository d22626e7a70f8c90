//! Sizes and durations as people write and read them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ByteSize(pub u64);

/// A length of time that is longer than zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct TimeSpan(pub Duration);

/// Splits `1.5 GiB…` into the number, the unit in lower case, and the rest.
fn quantity(text: &str) -> Option<(f64, String, &str)> {
    let text = text.trim_start();
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = text[..text.len() - rest.len()].parse().ok()?;
    let rest = rest.trim_start();
    let (unit, rest) = rest.split_at(
        rest.find(|c: char| !c.is_alphabetic())
            .unwrap_or(rest.len()),
    );
    Some((number, unit.to_lowercase(), rest.trim_start()))
}

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = quantity(text).and_then(|(number, unit, rest)| {
            let scale: u64 = match unit.as_str() {
                "" | "b" | "byte" | "bytes" => 1,
                "kb" => 1_000,
                "mb" => 1_000_000,
                "gb" => 1_000_000_000,
                "tb" => 1_000_000_000_000,
                "k" | "ki" | "kib" => 1 << 10,
                "m" | "mi" | "mib" => 1 << 20,
                "g" | "gi" | "gib" => 1 << 30,
                "t" | "ti" | "tib" => 1 << 40,
                _ => return None,
            };
            let bytes = number * scale as f64;
            (rest.is_empty() && (1.0..1e18).contains(&bytes)).then_some(Self(bytes as u64))
        });
        parsed.ok_or_else(|| "write a size above zero, such as \"512MiB\" or \"2GB\"".to_owned())
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [
            ("TiB", 1 << 40),
            ("GiB", 1 << 30),
            ("GB", 1_000_000_000),
            ("MiB", 1 << 20),
            ("MB", 1_000_000),
            ("KiB", 1 << 10),
            ("kB", 1_000),
        ];
        let exact = units
            .into_iter()
            .find(|(_, scale)| self.0.is_multiple_of(*scale));
        let (unit, scale) = exact.unwrap_or(("B", 1));
        write!(formatter, "{}{unit}", self.0 / scale)
    }
}

impl FromStr for TimeSpan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || "write a duration above zero with its unit, such as \"90s\" or \"1h30m\"";
        let (mut seconds, mut rest) = (0.0, text);
        while !rest.is_empty() {
            let (number, unit, after) = quantity(rest).ok_or_else(expected)?;
            seconds += number
                * match unit.as_str() {
                    "ms" | "msec" | "millisecond" | "milliseconds" => 0.001,
                    "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
                    "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
                    "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
                    "d" | "day" | "days" => 86_400.0,
                    _ => return Err(expected().to_owned()),
                };
            rest = after;
        }
        match (seconds * 1000.0).round() {
            milliseconds @ 1.0..1e15 => Ok(Self(Duration::from_millis(milliseconds as u64))),
            _ => Err(expected().to_owned()),
        }
    }
}

impl fmt::Display for TimeSpan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0.as_millis().max(1);
        for (unit, scale) in [("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)] {
            if rest >= scale {
                write!(formatter, "{}{unit}", rest / scale)?;
                rest %= scale;
            }
        }
        Ok(())
    }
}

/// Lets serde store a type as the text that its `FromStr` and `Display` agree on.
macro_rules! stored_as_text {
    ($($type:ty),+) => {$(
        impl TryFrom<String> for $type {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl From<$type> for String {
            fn from(value: $type) -> Self {
                value.to_string()
            }
        }
    )+};
}

pub(crate) use stored_as_text;

stored_as_text!(ByteSize, TimeSpan);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_their_usual_spellings() {
        for text in ["512MiB", "512 mib", "512M", "0.5GiB", "536870912"] {
            assert_eq!(text.parse(), Ok(ByteSize(512 << 20)), "{text}");
        }
        assert_eq!("2GB".parse(), Ok(ByteSize(2_000_000_000)));
        for text in ["", "0", "-1", "1 MiB 2", "lots", "1e99", "99999999999TiB"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
    }

    #[test]
    fn durations_take_their_usual_spellings() {
        for text in ["90s", "1m30s", "1.5 min", "1 minute 30 seconds", "90000ms"] {
            assert_eq!(
                text.parse(),
                Ok(TimeSpan(Duration::from_secs(90))),
                "{text}"
            );
        }
        for text in ["", "90", "0s", "-1s", "soon", "1s2"] {
            assert!(text.parse::<TimeSpan>().is_err(), "{text}");
        }
    }

    proptest::proptest! {
        #[test]
        fn what_is_printed_reads_back(amount in 1..1_u64 << 40) {
            let (size, span) = (ByteSize(amount), TimeSpan(Duration::from_millis(amount)));
            assert_eq!(size.to_string().parse(), Ok(size));
            assert_eq!(span.to_string().parse(), Ok(span));
        }
    }
}
