//! The shapes that a handler may have, and calling one.

use serde::Serialize;
use serde_json::{Map, Value};

use crate::input::Schema;
use crate::{Input, Job, Result};

/// A function that [`#[handler]`](macro@crate::handler) would accept. `Shape` is always inferred.
#[diagnostic::on_unimplemented(
    message = "this function cannot be a handler",
    note = "it takes `&Job`, then an input that derives `Deserialize` and `Input`; either may be left out",
    note = "it returns a `Result` of something that derives `Serialize`"
)]
pub trait Handler<Shape>: sealed::Call<Shape> {}

impl<F: sealed::Call<Shape>, Shape> Handler<Shape> for F {}

pub(crate) mod sealed {
    use super::{Job, Result, Schema, Value};

    pub trait Call<Shape> {
        const INPUT: Schema;

        fn call(self, job: &Job) -> Result<Value>;
    }
}

type Failure = Box<dyn std::error::Error>;

impl<F: FnOnce() -> Result<O, E>, O: Serialize, E: Into<Failure>> sealed::Call<()> for F {
    const INPUT: Schema = Schema::NOTHING;

    fn call(self, _: &Job) -> Result<Value> {
        outputs(self())
    }
}

impl<F: FnOnce(&Job) -> Result<O, E>, O: Serialize, E: Into<Failure>> sealed::Call<Job> for F {
    const INPUT: Schema = Schema::NOTHING;

    fn call(self, job: &Job) -> Result<Value> {
        outputs(self(job))
    }
}

impl<F: FnOnce(I) -> Result<O, E>, I: Input, O: Serialize, E: Into<Failure>> sealed::Call<(I,)>
    for F
{
    const INPUT: Schema = I::SCHEMA;

    fn call(self, job: &Job) -> Result<Value> {
        outputs(self(input(job)?))
    }
}

impl<F: FnOnce(&Job, I) -> Result<O, E>, I: Input, O: Serialize, E: Into<Failure>>
    sealed::Call<(Job, I)> for F
{
    const INPUT: Schema = I::SCHEMA;

    fn call(self, job: &Job) -> Result<Value> {
        outputs(self(job, input(job)?))
    }
}

fn input<I: Input>(job: &Job) -> Result<I> {
    let empty = Value::Object(Map::new());
    let with = Some(job.with()).filter(|with| !with.is_null());
    Ok(I::deserialize(with.unwrap_or(&empty))
        .map_err(|error| format!("cannot use `with`: {error}"))?)
}

fn outputs(returned: Result<impl Serialize, impl Into<Failure>>) -> Result<Value> {
    let outputs = serde_json::to_value(returned.map_err(Into::into)?);
    Ok(outputs.map_err(|error| format!("cannot write the outputs as JSON: {error}"))?)
}

/// Tells whether the job has passed.
pub fn call<Shape>(handler: impl Handler<Shape>, job: &Job) -> Result<bool> {
    Ok(job.finish(handler.call(job)?)?)
}
