//! How often a failed job is run again, and after how long.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub struct Retries {
    /// Attempts after the first.
    pub max: u32,
    pub backoff: Backoff,
    pub delay: Duration,
    pub max_delay: Duration,
}

#[derive(Clone, Copy, Debug)]
pub enum Backoff {
    Exponential,
    Linear,
    Fixed,
}

impl Default for Retries {
    fn default() -> Self {
        Self {
            max: 0,
            backoff: Backoff::Exponential,
            delay: Duration::from_secs(1),
            max_delay: Duration::from_hours(24),
        }
    }
}

impl Retries {
    /// The first retry is number 1.
    pub fn delay_before(&self, retry: u32) -> Duration {
        let factor = match self.backoff {
            Backoff::Exponential => 2_u32.saturating_pow(retry.saturating_sub(1)),
            Backoff::Linear => retry,
            Backoff::Fixed => 1,
        };
        self.delay.saturating_mul(factor).min(self.max_delay)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_backoff_grows_in_its_own_way_up_to_the_cap() {
        for (backoff, expected) in [
            (Backoff::Exponential, [5, 10, 20, 40, 60]),
            (Backoff::Linear, [5, 10, 15, 20, 60]),
            (Backoff::Fixed, [5; 5]),
        ] {
            let retries = Retries {
                max: 100,
                backoff,
                delay: Duration::from_secs(5),
                max_delay: Duration::from_mins(1),
            };
            assert_eq!(
                [1, 2, 3, 4, 100].map(|retry| retries.delay_before(retry).as_secs()),
                expected
            );
        }
    }
}
