//! Reads the table of modules in `docs/architecture.md`.

use std::collections::BTreeSet;

/// The page calls this many of the first rows the core.
const CORE_ROWS: usize = 5;
const NUMBER_WORDS: [&str; 5] = ["two", "three", "four", "five", "six"];

/// A folder of `src/`, and the other folders that it may use.
pub struct Layer {
    pub name: String,
    pub may_use: BTreeSet<String>,
}

pub struct Table {
    layers: Vec<Layer>,
}

impl Table {
    /// The table's first column is headed `src/`, and its last "may use".
    pub fn read(page: &str) -> Self {
        let from_header = page
            .lines()
            .skip_while(|line| !line.starts_with("| `src/` |"));
        let rows = from_header.skip(2).take_while(|line| line.starts_with('|'));
        let mut names = Vec::new();
        let mut last_cells = Vec::new();
        for row in rows {
            let cells: Vec<&str> = row.trim_matches('|').split('|').collect();
            names.push(bare(cells[0]).to_owned());
            last_cells.push(cells[cells.len() - 1]);
        }
        assert!(names.len() > CORE_ROWS, "the table of modules is missing");

        let mut layers = Vec::new();
        for (row, cell) in last_cells.iter().enumerate() {
            let mut may_use = BTreeSet::new();
            for phrase in cell.split(',') {
                may_use.extend(meaning(bare(phrase), &names, row).iter().cloned());
            }
            let name = names[row].clone();
            layers.push(Layer { name, may_use });
        }
        Self { layers }
    }

    pub fn layer(&self, name: &str) -> Option<&Layer> {
        self.layers.iter().find(|layer| layer.name == name)
    }

    pub fn is_core(&self, name: &str) -> bool {
        self.layers[..CORE_ROWS]
            .iter()
            .any(|layer| layer.name == name)
    }
}

fn bare(text: &str) -> &str {
    text.trim_matches([' ', '`', '/'])
}

/// The modules that a phrase in this row stands for.
fn meaning<'a>(phrase: &str, names: &'a [String], row: usize) -> &'a [String] {
    for (count, word) in (2..).zip(NUMBER_WORDS) {
        if phrase == format!("the {word} above") {
            return &names[row - count..row];
        }
    }
    match phrase {
        "" => &[],
        "all" => names,
        "all above" => &names[..row],
        "the core" => &names[..CORE_ROWS],
        _ => {
            let position = names.iter().position(|name| name == phrase);
            let position =
                position.unwrap_or_else(|| panic!("{phrase:?} is no module of the table"));
            &names[position..=position]
        }
    }
}
