use super::JobRecord;
use crate::workflow::JobName;

/// Follows a run as it happens. Jobs call it from their own threads.
pub trait Observer: Send + Sync {
    fn job_started(&self, job: &JobName);

    /// A step before the job's own work that takes long enough to mention.
    fn job_preparing(&self, job: &JobName, activity: &str);

    /// Whole lines, each with its newline, that have passed the escape filter.
    fn job_printed(&self, job: &JobName, lines: &str);

    fn job_ended(&self, job: &JobRecord);

    /// Something about the run as a whole.
    fn notice(&self, message: &str);
}
