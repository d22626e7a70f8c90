//! The workflow commands that GitHub Actions turns into annotations.

use super::{Location, Places, message_of, trouble_of};
use crate::record::{Gravity, JobRecord, RunRecord};
use crate::text::inert_lines;

pub fn of(run: &RunRecord) -> String {
    let (places, mut text) = (Places::of(run), String::new());
    for job in &run.jobs {
        for finding in &job.details.findings {
            let location = places.locate(finding);
            let message = message_of(finding, location.as_ref());
            text += &annotation(finding.gravity(), job, location, &message);
        }
        text.extend(trouble_of(job).map(|(gravity, what)| annotation(gravity, job, None, &what)));
    }
    text
}

fn annotation(gravity: Gravity, job: &JobRecord, at: Option<Location>, message: &str) -> String {
    let command = match gravity {
        Gravity::Error => "error",
        Gravity::Warning => "warning",
        Gravity::Note => "notice",
    };
    let mut properties = Vec::new();
    if let Some(Location { path, line, column }) = at {
        properties.push(format!("file={}", property(path.as_str())));
        properties.extend(line.map(|line| format!("line={line}")));
        properties.extend(column.map(|column| format!("col={column}")));
    }
    properties.push(format!("title={}", property(job.name.as_str())));
    format!("::{command} {}::{}\n", properties.join(","), data(message))
}

fn data(text: &str) -> String {
    let text = text.replace('%', "%25").replace('\r', "%0D");
    inert_lines(&text.replace('\n', "%0A")).into_owned()
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}
