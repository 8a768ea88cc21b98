//! The modules of a crate, and the file in which a path ends.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// For each file, the other files that it imports, with the names that it takes from them.
pub(super) type Imports = BTreeMap<PathBuf, BTreeMap<PathBuf, BTreeSet<String>>>;

/// The segments of a path, such as `crate::wire::Header`.
pub(super) type Segments = Vec<String>;

/// What one module declares and mentions. Other modules are indices, with the crate's root at 0.
#[derive(Default)]
pub(super) struct Module {
    pub file: PathBuf,
    /// Its children, and what `crate`, `self` and `super` mean in it.
    pub modules: BTreeMap<String, usize>,
    /// The names of its own types, functions and constants.
    pub items: BTreeSet<String>,
    /// The names that its `use` items bring in, and what they stand for.
    pub aliases: Vec<(String, Segments)>,
    /// The paths before the `*` of its glob imports.
    pub globs: Vec<Segments>,
    /// The paths in its code and in its private `use` items.
    pub mentions: BTreeSet<Segments>,
}

/// What a path names.
enum Target {
    Module(usize),
    /// An item, with the module that defines it.
    Item(usize, String),
}

/// What the files of a crate import from each other.
pub(super) fn imports(modules: &[Module]) -> Imports {
    let (mut imports, mut resolver) = (Imports::new(), Resolver { modules, pending: Vec::new() });
    for (at, module) in modules.iter().enumerate() {
        for path in &module.mentions {
            if let Some(Target::Item(owner, name)) = resolver.resolve(at, path, false)
                && modules[owner].file != module.file
            {
                let others = imports.entry(module.file.clone()).or_default();
                others.entry(modules[owner].file.clone()).or_default().insert(name);
            }
        }
    }
    imports
}

struct Resolver<'a> {
    modules: &'a [Module],
    /// The names that are being looked up, by module. Globs and aliases may lead back to one.
    pending: Vec<(usize, String)>,
}

impl Resolver<'_> {
    /// What `path` names in the module `at`; `None` if it leads out of the crate. A function may
    /// share its name with a module, and `is_prefix` says that more segments follow the path.
    fn resolve(&mut self, at: usize, path: &[String], is_prefix: bool) -> Option<Target> {
        let Some((name, prefix)) = path.split_last() else { return Some(Target::Module(at)) };
        let owner = match self.resolve(at, prefix, true)? {
            Target::Module(owner) => owner,
            item => return Some(item),
        };
        self.look_up(owner, name, is_prefix).or_else(|| {
            // A name that its module does not seem to have was declared by a macro there.
            let is_alias = self.modules[owner].aliases.iter().any(|alias| alias.0 == *name);
            (!prefix.is_empty() && !is_alias).then(|| Target::Item(owner, name.clone()))
        })
    }

    /// What a single name stands for in the module `at`.
    fn look_up(&mut self, at: usize, name: &str, is_prefix: bool) -> Option<Target> {
        let module = &self.modules[at];
        let child = module.modules.get(name).map(|&child| Target::Module(child));
        if is_prefix && child.is_some() || self.pending.contains(&(at, name.into())) {
            return child;
        }
        if module.items.contains(name) {
            return Some(Target::Item(at, name.into()));
        }
        self.pending.push((at, name.into()));
        let found = match module.aliases.iter().find(|alias| alias.0 == name) {
            Some((_, path)) => self.resolve(at, path, is_prefix),
            None if child.is_some() => child,
            None => module.globs.iter().find_map(|path| match self.resolve(at, path, true)? {
                Target::Module(from) => self.look_up(from, name, is_prefix),
                Target::Item(..) => None,
            }),
        };
        self.pending.pop();
        found
    }
}
