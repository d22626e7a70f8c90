//! Works out what a run will do, before it does anything: which jobs, on which files, in what order.

mod audit;
mod choice;
mod conditions;
mod graph;
mod labels;
mod ordering;
mod selection;
mod sent;
mod situation;
mod subject;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use crate::checks::{Basis, Scope};
use anyhow::Result;

use crate::git::Checkout;
use crate::policy::{Ask, Standing, asks_of};
use crate::repo_path::RepoPath;
use crate::text::list;
use crate::workflow::FETCH_ADVICE;
use crate::workflow::{
    About, Action, Contexts, Defaults, EventSettings, Hook, Install, Job, JobName, Mode, Phase,
    WhenEmpty,
};

pub use choice::Choice;
pub use conditions::{Answer, Question, is_not_met};
pub use graph::{Edge, Graph};
use selection::Selector;
pub use sent::SentPlan;
pub use subject::{Focus, Subject};

pub struct Plan {
    pub event: String,
    pub hook: Option<Hook>,
    pub settings: EventSettings,
    defaults: Arc<Defaults>,
    /// What all its expressions can see: the inputs, the trigger, and a caller's variables.
    pub contexts: Contexts,
    /// Each job comes after its needs, and the failure handlers last.
    pub jobs: Vec<PlannedJob>,
    /// Files that jobs run on the strength of an approval, which no other job may change meanwhile.
    pub pinned: Vec<RepoPath>,
    /// The names of the workflow's secrets. No job gets one of these among the user's variables.
    pub withheld: BTreeSet<String>,
    /// git has gone on without waiting for it, so no commit is at stake.
    pub is_late: bool,
    has_settled_conditions: bool,
}

#[derive(Clone)]
pub struct PlannedJob {
    pub job: Arc<Job>,
    /// Sorted. Absent if the job has no selection.
    pub files: Option<Vec<RepoPath>>,
    /// For each built-in that is one step among others, by its position, the files that it takes.
    pub files_of_checks: BTreeMap<usize, Vec<RepoPath>>,
    /// The work tree has the very bytes that it is to judge.
    pub sees_work_tree: bool,
    pub works_in_place: bool,
    /// Its view need hold only [`Plan::files_of_builtins`].
    pub is_narrow: bool,
    pub is_background: bool,
    /// An earlier process has finished it.
    pub is_kept: bool,
    pub asks: Vec<Ask>,
    pub standing: Standing,
    /// Why the job will not run, even if its needs succeed.
    pub held: Option<Hold>,
    /// Why it fails when its turn comes.
    pub fault: Option<String>,
    /// A command has yet to list the files that it selects from.
    pub awaits_files: bool,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub enum Hold {
    Skipped(String),
    Blocked(String),
    /// Blocked because it is no longer what the user approved.
    Lapsed,
    /// Blocked, whatever is granted, until something is fetched.
    Lacking(String),
    /// A stranger has started the run, so it waits for the operator's word, whatever is trusted.
    Unapproved,
    /// It stands in for a recorded job that is no longer yielded.
    Dropped,
}

impl Hold {
    pub fn reason(&self) -> &str {
        match self {
            Self::Skipped(reason) | Self::Blocked(reason) | Self::Lacking(reason) => reason,
            Self::Unapproved => "it waits for approval",
            Self::Dropped => "the workflow no longer yields it",
            Self::Lapsed => "it, or what starts it, has changed since you trusted it",
        }
    }
}

impl Plan {
    /// Every job that asks for something starts out blocked. See [`PlannedJob::grant`].
    pub fn new(
        choice: Choice,
        contexts: Contexts,
        subject: &Subject,
        checkout: &Checkout,
    ) -> Result<Self> {
        let hook = Hook::named(&choice.event);
        let has_message = hook.is_some_and(|hook| hook.about == About::Message);
        let mut selector = Selector::new(subject, checkout)?;
        let plan_job = |job: Arc<Job>| {
            selector.prepare_for(&job)?;
            let mut planned = PlannedJob::new(job, has_message, subject, &mut selector);
            planned.fault = planned
                .job
                .actions()
                .filter(|_| planned.held.is_none())
                .find_map(|action| match action {
                    Action::Audit(audit) => audit::verdict(*audit, &choice.audited, &mut selector),
                    _ => None,
                });
            Ok(planned)
        };
        let jobs = choice
            .jobs
            .into_iter()
            .map(plan_job)
            .collect::<Result<_>>()?;
        selector.finish()?;
        let mut plan = Self {
            jobs,
            event: choice.event,
            settings: choice.settings,
            defaults: choice.defaults,
            withheld: choice.secrets,
            is_late: false,
            has_settled_conditions: choice.has_settled_conditions,
            pinned: Vec::new(),
            contexts,
            hook,
        };
        plan.apply_conditions(subject, checkout, &BTreeMap::new())?;
        Ok(plan)
    }

    /// By their names, labels or tags.
    pub fn skip_named(&mut self, names: &[String]) {
        for planned in &mut self.jobs {
            let is_named = names.iter().any(|name| planned.job.is_among(name));
            planned.skip(is_named.then(|| "you asked to skip it".to_owned()));
        }
    }

    pub fn mode(&self) -> Mode {
        self.settings.mode.unwrap_or_default()
    }

    pub fn is_about_a_commit(&self) -> bool {
        !self.is_late && self.hook.is_some_and(Hook::is_about_a_commit)
    }

    /// Call when trust and conditions are settled. A job that a foreground job needs stays in the
    /// foreground, and so does one that `must_be_trusted` and is not.
    pub fn choose_background(&mut self, must_be_trusted: bool) {
        let mut promoted = HashSet::new();
        for planned in self.jobs.iter_mut().rev() {
            let may_outlive =
                !must_be_trusted || planned.standing == Standing::Trusted || planned.held.is_some();
            planned.is_background = planned.job.background
                && !planned.job.is_handler
                && may_outlive
                && !promoted.contains(&planned.job.name);
            if !planned.is_background {
                promoted.extend(planned.job.needs.iter().map(|need| need.job.clone()));
            }
        }
        if !self
            .jobs
            .iter()
            .any(|planned| planned.is_background && planned.held.is_none())
        {
            self.jobs
                .iter_mut()
                .for_each(|planned| planned.is_background = false);
        }
    }

    /// The files that built-ins open. Their views hold no others.
    pub fn files_of_builtins(&self) -> BTreeSet<RepoPath> {
        let opens_files = |planned: &&PlannedJob| {
            planned.held.is_none()
                && !planned.is_screened()
                && planned
                    .job
                    .builtin()
                    .is_some_and(|builtin| builtin.check.basis() != Basis::Names)
        };
        self.jobs
            .iter()
            .filter(opens_files)
            .flat_map(|planned| planned.files.iter().flatten().cloned())
            .collect()
    }
}

const NO_FILES: &str = "no files match";

fn lack_of(job: &Job) -> Option<Hold> {
    if let Some(hook) = job.actions().find_map(Action::hook) {
        return Some(Hold::Lacking(hook.lack.clone()));
    }
    if let Some(lack) = job.installs().into_iter().find_map(Install::lack) {
        return Some(Hold::Lacking(lack));
    }
    let plugins = job.plugins().into_iter();
    let names: BTreeSet<_> = plugins
        .filter(|plugin| plugin.is_unfetched())
        .map(|plugin| format!("`{}`", plugin.name))
        .collect();
    let subject = match names.len() {
        0 => return None,
        1 => format!("its plugin {} is", list(names)),
        _ => format!("its plugins {} are", list(names)),
    };
    Some(Hold::Lacking(format!(
        "{subject} not fetched; {FETCH_ADVICE}"
    )))
}

impl PlannedJob {
    fn new(
        job: Arc<Job>,
        has_message: bool,
        subject: &Subject,
        selector: &mut Selector<'_>,
    ) -> Self {
        let files = job
            .has_selection(has_message)
            .then(|| selector.select(&job, job.builtin()));
        let checks = job
            .actions()
            .enumerate()
            .filter_map(|(position, action)| Some((position, action.builtin()?)));
        let files_of_checks = checks
            .filter(|(_, check)| {
                job.builtin().is_none()
                    && check.takes_files()
                    && (job.selection.filters() || !has_message)
            })
            .map(|(position, check)| (position, selector.select(&job, Some(check))))
            .collect();
        let mut main_steps = job.steps.iter().filter(|step| step.phase == Phase::Steps);
        let awaits_files = job.selection.command().is_some() && !subject.is_chosen;
        let has_no_work = files.as_ref().is_some_and(Vec::is_empty)
            && !awaits_files
            && match job.selection.when_empty {
                Some(when_empty) => when_empty == WhenEmpty::Skip,
                None => {
                    main_steps.all(|step| step.action.needs_files()) || !selector.loses_a_file(&job)
                }
            };
        let lacks_message = !has_message
            && job
                .builtin()
                .is_some_and(|builtin| builtin.check.scope() == Scope::Message);
        let skipped = (job.platforms.mismatch())
            .or_else(|| has_no_work.then(|| NO_FILES.to_owned()))
            .or_else(|| {
                lacks_message
                    .then(|| "it checks a commit message, so it belongs on commit-msg".to_owned())
            });
        // In place it would judge other bytes than are being committed or pushed.
        let judged = files
            .as_ref()
            .filter(|_| job.children().next().is_none() && !awaits_files)
            .or(subject.candidates.as_ref());
        let sees_work_tree = !judged
            .into_iter()
            .flatten()
            .any(|path| subject.content.differs_from_work_tree(path));
        let asks = asks_of(&job);
        let blocked = || {
            (!asks.is_empty()).then(|| Hold::Blocked(format!("it needs trust to {}", list(&asks))))
        };
        Self {
            held: skipped
                .map(Hold::Skipped)
                .or_else(|| lack_of(&job))
                .or_else(blocked),
            is_narrow: job.builtin().is_some() || job.has_no_files(),
            standing: Standing::Unknown,
            is_background: false,
            is_kept: false,
            works_in_place: sees_work_tree && job.prefers_to_work_in_place(),
            sees_work_tree,
            files_of_checks,
            awaits_files,
            fault: None,
            job,
            files,
            asks,
        }
    }

    pub fn stand_in(name: JobName, is_kept: bool) -> Self {
        Self {
            job: Job::new(name, Vec::new()).into(),
            files: None,
            files_of_checks: BTreeMap::new(),
            sees_work_tree: false,
            works_in_place: false,
            is_narrow: false,
            is_background: false,
            is_kept,
            asks: Vec::new(),
            standing: Standing::Unknown,
            held: Some(Hold::Dropped),
            fault: None,
            awaits_files: false,
        }
    }

    /// Its files are judged with those of the other such built-ins, before it gets a view.
    pub fn is_screened(&self) -> bool {
        self.held.is_none()
            && self.files.as_ref().is_some_and(|files| !files.is_empty())
            && self.job.plain_step().is_some()
            && self
                .job
                .builtin()
                .is_some_and(|builtin| builtin.check.basis() == Basis::EachFile)
    }

    pub fn is_stand_in(&self) -> bool {
        matches!(self.held, Some(Hold::Dropped))
    }

    pub fn set_site(&mut self, sees_work_tree: bool) {
        self.sees_work_tree = sees_work_tree;
        self.works_in_place = sees_work_tree && self.job.prefers_to_work_in_place();
    }

    /// For lack of trust.
    pub fn is_blocked(&self) -> bool {
        matches!(self.held, Some(Hold::Blocked(_) | Hold::Lapsed))
    }

    pub fn is_unapproved(&self) -> bool {
        matches!(self.held, Some(Hold::Unapproved))
    }

    pub fn is_lacking(&self) -> bool {
        matches!(self.held, Some(Hold::Lacking(_)))
    }

    pub fn is_skipped(&self) -> bool {
        matches!(self.held, Some(Hold::Skipped(_)))
    }

    /// Lets it have what it asks for.
    pub fn grant(&mut self) {
        if self.is_blocked() || self.is_unapproved() {
            self.held = None;
        }
    }

    /// Also lifts the rules that hold until a repository is trusted.
    pub fn trust(&mut self) {
        self.grant();
        self.standing = Standing::Trusted;
    }

    pub fn skip(&mut self, reason: Option<String>) {
        if let Some(reason) = reason.filter(|_| !self.is_skipped()) {
            self.held = Some(Hold::Skipped(reason));
        }
    }
}
