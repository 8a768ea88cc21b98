//! The modules of a crate, and the file in which a path ends.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// For each file, the other files that it imports, with the names that it takes from them.
pub(super) type Imports = BTreeMap<PathBuf, BTreeMap<PathBuf, BTreeSet<String>>>;

/// The segments of a path, such as `crate::wire::Header`.
pub(super) type Segments = Vec<String>;

/// What one module declares and mentions. Other modules are indices into [`Crate`].
#[derive(Default)]
pub(super) struct Module {
    pub file: PathBuf,
    pub parent: Option<usize>,
    pub children: BTreeMap<String, usize>,
    /// The names of its own types, functions and constants.
    pub items: BTreeSet<String>,
    /// The names that its `use` items bring in, and what they stand for.
    pub aliases: Vec<(String, Segments)>,
    /// The paths before the `*` of its glob imports.
    pub globs: Vec<Segments>,
    /// The paths in its code and in its private `use` items.
    pub mentions: BTreeSet<Segments>,
}

/// The modules of a crate, its root first.
pub(super) struct Crate(pub Vec<Module>);

/// What a path names.
enum Target {
    Module(usize),
    /// An item, with the module that defines it.
    Item(usize, String),
}

/// The names that are being looked up, by module. Globs and aliases may lead back to one of them.
type Pending = Vec<(usize, String)>;

impl Crate {
    pub(super) fn imports(&self) -> Imports {
        let mut imports = Imports::new();
        for (index, module) in self.0.iter().enumerate() {
            for path in &module.mentions {
                if let Some(Target::Item(owner, name)) =
                    self.resolve(index, path, false, &mut vec![])
                    && self.0[owner].file != module.file
                {
                    let others = imports.entry(module.file.clone()).or_default();
                    others.entry(self.0[owner].file.clone()).or_default().insert(name);
                }
            }
        }
        imports
    }

    /// What `path` names in the module `at`; `None` if it leads out of the crate. A function may
    /// share its name with a module, and `is_prefix` says that more segments follow the path.
    fn resolve(
        &self,
        mut at: usize,
        path: &[String],
        is_prefix: bool,
        pending: &mut Pending,
    ) -> Option<Target> {
        for (index, name) in path.iter().enumerate() {
            at = match name.as_str() {
                "crate" => 0,
                "self" => at,
                "super" => self.0[at].parent?,
                _ => match self.look_up(at, name, is_prefix || index + 1 < path.len(), pending) {
                    Some(Target::Module(module)) => module,
                    // A name that its module does not seem to have was declared by a macro there.
                    None if index > 0
                        && self.0[at].aliases.iter().all(|known| known.0 != *name) =>
                    {
                        return Some(Target::Item(at, name.clone()));
                    }
                    other => return other,
                },
            };
        }
        Some(Target::Module(at))
    }

    /// What a single name stands for in the module `at`.
    fn look_up(
        &self,
        at: usize,
        name: &str,
        is_prefix: bool,
        pending: &mut Pending,
    ) -> Option<Target> {
        let module = &self.0[at];
        let child = module.children.get(name).map(|&child| Target::Module(child));
        if is_prefix && child.is_some() || pending.contains(&(at, name.into())) {
            return child;
        }
        if module.items.contains(name) {
            return Some(Target::Item(at, name.into()));
        }
        pending.push((at, name.into()));
        let found = match module.aliases.iter().find(|alias| alias.0 == name) {
            Some((_, path)) => self.resolve(at, path, is_prefix, pending),
            None if child.is_some() => child,
            None => module.globs.iter().find_map(|path| {
                let Target::Module(from) = self.resolve(at, path, true, pending)? else {
                    return None;
                };
                self.look_up(from, name, is_prefix, pending)
            }),
        };
        pending.pop();
        found
    }
}
