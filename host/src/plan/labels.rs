//! Lets a run's jobs go by their labels, where those are free in it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::workflow::Job;

pub fn apply(jobs: &mut [Arc<Job>]) {
    if jobs.iter().all(|job| job.label.is_none()) {
        return;
    }
    let mut taken: HashSet<_> = jobs.iter().map(|job| job.name.clone()).collect();
    let labels: HashMap<_, _> = (jobs
        .iter()
        .filter(|job| !job.is_handler && job.cell.is_none()))
    .filter_map(|job| Some((job.name.clone(), job.label.clone()?)))
    .filter(|(_, label)| taken.insert(label.clone()))
    .collect();
    for job in jobs {
        let mut shown = Job {
            declared: Some(Arc::clone(job)),
            ..(**job).clone()
        };
        let needs = shown.needs.iter_mut().map(|need| &mut need.job);
        for name in needs.chain(&mut shown.follows).chain([&mut shown.name]) {
            labels.get(name).inspect(|label| name.clone_from(label));
        }
        *job = shown.into();
    }
}
