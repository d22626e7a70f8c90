//! A step that chooses, by a value, which step comes next.

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use crate::record::Outputs;
use crate::workflow::{Contexts, Gate, Route};

/// Where the job goes on, and what is added to `trigger.payload` from there.
pub struct Jump {
    pub to: String,
    pub context: Outputs,
}

/// `pass` counts from 1.
pub fn decide(
    gate: &Gate,
    pass: u32,
    contexts: &mut Contexts,
    outputs: &mut Outputs,
) -> Result<Option<Jump>> {
    let decision = contexts.word(&gate.decision)?;
    let route = gate.routes.get(&decision).unwrap_or(&gate.default);
    let mut tell = |action: &str| {
        let pairs = [
            ("decision", Value::from(decision.as_str())),
            ("action", action.into()),
            ("iteration", pass.into()),
        ];
        outputs.extend(pairs.map(|(key, value)| (key.to_owned(), value)));
    };
    match route {
        Route::Continue => {
            tell("continue");
            Ok(None)
        }
        Route::Fail => {
            tell("fail");
            bail!("its gate does not let `{decision}` pass")
        }
        Route::SkipTo(step) => {
            tell("skip");
            Ok(Some(Jump {
                to: step.clone(),
                context: Outputs::new(),
            }))
        }
        Route::RestartFrom(step, context) => {
            tell("restart");
            ensure!(
                pass < gate.most_passes,
                "its gate still says `{decision}` after {pass} passes; `max-iterations` sets how many there may be"
            );
            Ok(Some(Jump {
                to: step.clone(),
                context: serde_json::from_value(contexts.structure(context)?)?,
            }))
        }
    }
}
