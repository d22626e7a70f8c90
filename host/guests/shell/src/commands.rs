//! Commands that replace the interpreter's own.

use bashkit::{Command, CommandContext, CommandStatus, Result, async_trait};

/// The interpreter's own `yes` gives up after 10,000 lines.
pub struct Yes;

#[async_trait]
impl Command for Yes {
    async fn execute(&self, context: CommandContext<'_>) -> Result<CommandStatus> {
        let line = match context.args {
            [] => "y\n".to_owned(),
            words => words.join(" ") + "\n",
        };
        let chunk = line.repeat(4096_usize.div_ceil(line.len()));
        loop {
            context.stdout.write_all(chunk.as_bytes()).await?;
        }
    }
}
