//! Pictures of a workflow or of a run. Either becomes a [`Diagram`], which every format draws.
//!
//! Nothing here recurses over the graph. Each format names its nodes by number, so that text from a
//! repository only ever appears in a label.

mod ascii;
mod bundles;
mod diagram;
mod dot;
pub mod html;
mod json;
mod label;
mod layout;
mod levels;
pub mod logs;
mod mermaid;
mod of_run;
mod of_workflow;
mod timing;
mod verdict;

pub use diagram::Diagram;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    /// Levels and edges, as text
    #[default]
    Ascii,
    /// For Graphviz
    Dot,
    /// A flowchart for Markdown pages
    Mermaid,
    /// For programs
    Json,
    /// One page that works offline
    Html,
}

impl Format {
    pub fn draw(self, diagram: &Diagram) -> String {
        match self {
            Self::Ascii => ascii::draw(diagram),
            Self::Dot => dot::draw(diagram),
            Self::Mermaid => mermaid::draw(diagram),
            Self::Json => json::draw(diagram),
            Self::Html => html::of_workflow(diagram),
        }
    }
}
