//! Finds a crate's modules, and every path that each of them spells out, in `use` or anywhere else.
//!
//! A path counts as it is written. A name that is taken from the parent is the parent's, even if that re-exports it.

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// Gives the text of a file, by its path below `src/`.
pub type ReadFile<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The segments of a path.
pub type Segments = Vec<String>;

/// A module, without its test code.
pub struct Module {
    /// From the crate's root.
    pub path: Segments,
    /// The paths that it names within the crate, from the crate's root.
    pub internal: Vec<Segments>,
    /// All others: those of other crates, and those that begin with an imported name.
    pub external: Vec<Segments>,
}

pub fn read_crate(read_file: ReadFile<'_>) -> Vec<Module> {
    let mut modules = Vec::new();
    let root = tokens_of(&read_file("lib.rs").unwrap());
    read_module(Vec::new(), root, read_file, &mut modules);
    modules
}

fn tokens_of(text: &str) -> TokenStream {
    text.parse().unwrap()
}

fn read_module(
    path: Segments,
    tokens: TokenStream,
    read_file: ReadFile<'_>,
    modules: &mut Vec<Module>,
) {
    let mut contents = Contents::default();
    contents.scan(tokens);

    let mut module = Module {
        path,
        internal: Vec::new(),
        external: Vec::new(),
    };
    for written in &contents.paths {
        let is_child = contents
            .children
            .iter()
            .any(|child| child.name == written[0]);
        if is_child || matches!(&*written[0], "crate" | "self" | "super") {
            module.internal.push(from_root(&module.path, written));
        } else {
            module.external.push(written.clone());
        }
    }
    for child in contents.children {
        let mut path = module.path.clone();
        path.push(child.name);
        let tokens = child
            .inline_body
            .unwrap_or_else(|| file_of(&path, read_file));
        read_module(path, tokens, read_file, modules);
    }
    modules.push(module);
}

fn file_of(path: &[String], read_file: ReadFile<'_>) -> TokenStream {
    let stem = path.join("/");
    let text = read_file(&format!("{stem}.rs")).or_else(|| read_file(&format!("{stem}/mod.rs")));
    tokens_of(&text.unwrap_or_else(|| panic!("the module {stem} has no file")))
}

fn from_root(module: &[String], written: &[String]) -> Segments {
    let mut path = module.to_vec();
    for segment in written {
        match segment.as_str() {
            "crate" => path.clear(),
            "super" => path.truncate(path.len() - 1),
            "self" => {}
            _ => path.push(segment.clone()),
        }
    }
    path
}

struct Child {
    name: String,
    inline_body: Option<TokenStream>,
}

/// What one module's text has.
#[derive(Default)]
struct Contents {
    paths: Vec<Segments>,
    children: Vec<Child>,
}

impl Contents {
    fn scan(&mut self, tokens: TokenStream) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let mut rest = &tokens[..];
        while let [first, after_first @ ..] = rest {
            rest = match rest {
                [hash, TokenTree::Group(attribute), item @ ..]
                    if is_mark(hash, '#') && is_for_tests(attribute.stream()) =>
                {
                    after_item(item)
                }
                [
                    TokenTree::Ident(keyword),
                    TokenTree::Ident(name),
                    body,
                    after @ ..,
                ] if keyword == "mod" => {
                    self.children.push(Child {
                        name: name.to_string(),
                        inline_body: braced(body),
                    });
                    after
                }
                [TokenTree::Ident(word), ..]
                    if !is_keyword(&word.to_string()) && after_colons(after_first).is_some() =>
                {
                    self.scan_path(Vec::new(), rest)
                }
                _ => {
                    if let TokenTree::Group(group) = first {
                        self.scan(group.stream());
                    }
                    after_first
                }
            };
        }
    }

    /// Reads the rest of a path, or of a tree of them, and gives the tokens after it.
    fn scan_path<'a>(&mut self, mut path: Segments, tokens: &'a [TokenTree]) -> &'a [TokenTree] {
        if let Some(branches) = tokens.first().and_then(braced) {
            let branches: Vec<TokenTree> = branches.into_iter().collect();
            for branch in branches.split(|token| is_mark(token, ',')) {
                if !branch.is_empty() {
                    self.scan_path(path.clone(), branch);
                }
            }
            return &tokens[1..];
        }
        let mut rest = tokens;
        if let [TokenTree::Ident(segment), after @ ..] = tokens {
            path.push(segment.to_string());
            if let Some(more) = after_colons(after) {
                return self.scan_path(path, more);
            }
            rest = after;
        }
        self.paths.push(path);
        rest
    }
}

/// The keywords that can stand before a path which begins with `::`.
fn is_keyword(word: &str) -> bool {
    matches!(
        word,
        "use" | "as" | "impl" | "dyn" | "for" | "in" | "mut" | "return"
    )
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn braced(token: &TokenTree) -> Option<TokenStream> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group.stream()),
        _ => None,
    }
}

fn after_colons(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    match tokens {
        [first, second, after @ ..] if is_mark(first, ':') && is_mark(second, ':') => Some(after),
        _ => None,
    }
}

fn is_for_tests(attribute: TokenStream) -> bool {
    let text = attribute.to_string().replace(' ', "");
    text == "cfg(test)" || text == "cfg(any(test,fuzzing))"
}

fn after_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let ends_it = |token: &TokenTree| is_mark(token, ';') || braced(token).is_some();
    match tokens.iter().position(ends_it) {
        Some(last) => &tokens[last + 1..],
        None => &[],
    }
}
