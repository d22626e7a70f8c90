//! What starts an event with nobody at a terminal. Only `pinfold serve` acts on these.

use std::collections::BTreeMap;
use std::str::FromStr;

use croner::parser::{CronParser, Seconds, Year};
use croner::{Cron, JobType, Weekday};
use globset::GlobMatcher;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::text::json;

/// The name of the secret that deliveries are signed with, unless a webhook names another.
pub const SIGNING_SECRET: &str = "WEBHOOK_SECRET";

#[derive(Clone, Debug, Default)]
pub struct Triggers {
    pub schedules: Vec<Schedule>,
    /// Absent for UTC.
    pub zone: Option<TimeZone>,
    pub webhook: Option<Webhook>,
    pub push: Option<Push>,
}

#[derive(Clone, Debug)]
pub struct Schedule(Cron);

#[derive(Clone, Debug)]
pub struct Webhook {
    pub path: String,
    /// A secret's name.
    pub secret: String,
    /// Names are in lower case.
    pub headers: BTreeMap<String, String>,
}

/// With neither list, any push counts.
#[derive(Clone, Debug, Default)]
pub struct Push {
    pub branches: Option<Vec<GlobMatcher>>,
    pub tags: Option<Vec<GlobMatcher>>,
    pub pull_requests: bool,
}

impl Triggers {
    /// One line for each. Trust covers this text, so its spelling must never change.
    pub fn described(&self) -> Vec<String> {
        let zone = self
            .zone
            .as_ref()
            .and_then(TimeZone::iana_name)
            .unwrap_or("UTC");
        let schedules = self
            .schedules
            .iter()
            .map(|Schedule(cron)| format!("cron {} in {zone}", cron.as_str()));
        let webhook = self.webhook.iter().map(
            |Webhook {
                 path,
                 secret,
                 headers,
             }| {
                format!(
                    "webhook {path} signed with {secret}, headers {}",
                    json(headers)
                )
            },
        );
        let globs = |globs: &Option<Vec<GlobMatcher>>| {
            json(
                &globs
                    .as_ref()
                    .map(|globs| Vec::from_iter(globs.iter().map(|one| one.glob().glob()))),
            )
        };
        let push = self.push.iter().map(|push| {
            format!(
                "push of branches {}, tags {}, pull requests {}",
                globs(&push.branches),
                globs(&push.tags),
                push.pull_requests
            )
        });
        schedules.chain(webhook).chain(push).collect()
    }

    /// A name for each schedule's last time in `(after, now]`. Every server gives it the same one.
    pub fn due(&self, after: Timestamp, now: Timestamp) -> impl Iterator<Item = String> {
        let zone = self.zone.clone().unwrap_or(TimeZone::UTC);
        self.schedules.iter().filter_map(move |Schedule(cron)| {
            let times = cron.iter_after(after.to_zoned_datetime(zone.clone()));
            let last = times
                .take_while(|time| time.timestamp() <= now)
                .filter(|time| time.timestamp() > after)
                .last()?;
            // When the clocks go back, a time of day comes twice, and is meant once.
            Some(match cron.determine_job_type() {
                JobType::FixedTime => last.datetime().to_string(),
                JobType::IntervalWildcard => last.timestamp().to_string(),
            })
        })
    }
}

impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let help = "write minute, hour, day, month and weekday, such as \"30 3 * * MON-FRI\"";
        let parser = CronParser::builder()
            .seconds(Seconds::Disallowed)
            .year(Year::Disallowed)
            .sloppy_ranges(true)
            .build();
        if text.len() > 256 || !text.is_ascii() {
            return Err(help.to_owned());
        }
        let cron = parser
            .parse(text)
            .map_err(|error| format!("{help} ({error})"))?;
        // Every pattern of days and weekdays comes round in 28 years.
        let (mut days, start) = (0..28 * 366, jiff::civil::date(2000, 1, 1).at(0, 0, 0, 0));
        let is_meant = |day| {
            let date = start.date().saturating_add(jiff::Span::new().days(day));
            let (year, month, day) = (date.year().into(), date.month() as u32, date.day() as u32);
            let weekday =
                Weekday::from_days_from_sunday(date.weekday().to_sunday_zero_offset() as u32);
            cron.pattern.month_match(month).unwrap_or(false)
                && cron
                    .pattern
                    .day_match(year, month, day, weekday)
                    .unwrap_or(false)
        };
        match days.any(is_meant) {
            true => Ok(Self(cron)),
            false => Err("that day never comes".to_owned()),
        }
    }
}

impl Push {
    /// `reference` is a full name, such as `refs/heads/main`.
    pub fn takes(&self, reference: &str) -> bool {
        let (globs, name) = match (
            reference.strip_prefix("refs/heads/"),
            reference.strip_prefix("refs/tags/"),
        ) {
            (Some(name), _) => (&self.branches, name),
            (_, Some(name)) => (&self.tags, name),
            _ => return self.pull_requests,
        };
        (self.branches.is_none() && self.tags.is_none())
            || globs.iter().flatten().any(|glob| glob.is_match(name))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use jiff::SignedDuration;

    use super::*;

    /// As servers that start at each minute of six hours would see it.
    fn times(cron: &str, start: &str) -> usize {
        let triggers = Triggers {
            schedules: vec![cron.parse().unwrap()],
            zone: Some(TimeZone::get("Europe/Berlin").unwrap()),
            ..Triggers::default()
        };
        let minute =
            |number| start.parse::<Timestamp>().unwrap() + SignedDuration::from_mins(number);
        let due = (0..360).flat_map(|number| triggers.due(minute(number), minute(number + 1)));
        due.collect::<BTreeSet<_>>().len()
    }

    #[test]
    fn a_time_of_day_comes_once_when_the_clocks_change() {
        for night in ["2027-03-27T22:00:00Z", "2027-10-30T22:00:00Z"] {
            assert_eq!(times("30 2 * * *", night), 1, "{night}");
            assert_eq!(times("*/30 * * * *", night), 12, "{night}");
        }
    }

    #[test]
    fn a_schedule_that_cannot_come_is_refused() {
        assert!("0 0 29 2 *".parse::<Schedule>().is_ok());
        for text in ["0 0 30 2 *", "* * * * * *", "61 * * * *", "", "é"] {
            assert!(text.parse::<Schedule>().is_err(), "{text}");
        }
    }
}
