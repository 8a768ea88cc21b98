//! Reads the source files of a crate for what each module declares and mentions.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree, Visibility};

use super::modules::{Module, Segments};

/// Gives the text of a file, if it exists.
type Read<'a> = &'a dyn Fn(&Path) -> Option<String>;

/// Reads the crate whose `lib.rs` or `main.rs` is `root`.
pub(super) fn read_crate(root: &Path, read: Read) -> Result<Vec<Module>> {
    let (file, items) = parse_first_of(&[root.into()], read)?;
    let mut modules = vec![Module { file, ..Module::default() }];
    add_items(&mut modules, &root.with_file_name(""), &items, read)?;
    Ok(modules)
}

fn parse_first_of(files: &[PathBuf], read: Read) -> Result<(PathBuf, Vec<Item>)> {
    let found = files.iter().find_map(|file| Some((file, read(file)?)));
    let (file, text) = found.with_context(|| format!("cannot read {}", files[0].display()))?;
    let syntax = syn::parse_file(&text).with_context(|| format!("in {}", file.display()))?;
    Ok((file.clone(), syntax.items))
}

/// Fills in the last of `modules`, and adds its children, whose files are in `folder`.
fn add_items(modules: &mut Vec<Module>, folder: &Path, items: &[Item], read: Read) -> Result<()> {
    let at = modules.len() - 1;
    modules[at].modules.extend([("crate".into(), 0), ("self".into(), at)]);
    for item in items.iter().filter(|item| !is_left_out(item)) {
        let Item::Mod(child) = item else {
            modules[at].items.extend(defined_name(item));
            modules[at].visit_item(item);
            continue;
        };
        let folder = folder.join(child.ident.to_string());
        let (file, items) = match &child.content {
            Some((_, items)) => (modules[at].file.clone(), items.clone()),
            None => parse_first_of(&[folder.with_extension("rs"), folder.join("mod.rs")], read)?,
        };
        let index = modules.len();
        modules[at].modules.insert(child.ident.to_string(), index);
        modules.push(Module { file, modules: [("super".into(), at)].into(), ..Module::default() });
        add_items(modules, &folder, &items, read)?;
    }
    Ok(())
}

/// Whether an item is only for tests, or is a file that is borrowed from another crate.
fn is_left_out(item: &Item) -> bool {
    let attributes = match item {
        Item::Mod(item) => &item.attrs,
        Item::Use(item) => &item.attrs,
        Item::Fn(item) => &item.attrs,
        Item::Impl(item) => &item.attrs,
        _ => return false,
    };
    attributes.iter().any(|attribute: &Attribute| {
        attribute.path().is_ident("path")
            || attribute.path().is_ident("cfg")
                && attribute.parse_args::<syn::Ident>().is_ok_and(|condition| condition == "test")
    })
}

fn defined_name(item: &Item) -> Option<String> {
    let name = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        Item::Macro(item) => item.ident.as_ref()?,
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        Item::Union(item) => &item.ident,
        _ => return None,
    };
    Some(name.to_string())
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        add_use(self, Vec::new(), &item.tree, matches!(item.vis, Visibility::Inherited));
    }

    /// The path in `pub(in crate::a)` is no import.
    fn visit_visibility(&mut self, _: &Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        self.mentions.insert(path.segments.iter().map(|part| part.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        add_paths_in(self, call.tokens.clone());
    }
}

fn add_use(module: &mut Module, mut path: Segments, tree: &UseTree, is_private: bool) {
    let (name, alias) = match tree {
        UseTree::Path(step) => {
            path.push(step.ident.to_string());
            return add_use(module, path, &step.tree, is_private);
        }
        UseTree::Group(group) => {
            let add = |tree| add_use(module, path.clone(), tree, is_private);
            return group.items.iter().for_each(add);
        }
        UseTree::Glob(_) => return module.globs.push(path),
        UseTree::Name(leaf) => (&leaf.ident, None),
        UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
    };
    path.extend((name != "self").then(|| name.to_string()));
    module.mentions.extend(is_private.then(|| path.clone()));
    module.aliases.extend(alias.or(path.last().cloned()).map(|alias| (alias, path)));
}

/// A macro's arguments need not be Rust, so every `a::b::c` that follows no dot counts as a path.
fn add_paths_in(module: &mut Module, tokens: TokenStream) {
    let (mut path, mut punctuation) = (Segments::new(), String::new());
    for token in tokens {
        match token {
            TokenTree::Punct(mark) => {
                punctuation.push(mark.as_char());
                continue;
            }
            TokenTree::Ident(name) if punctuation == "::" => path.push(name.to_string()),
            TokenTree::Ident(name) if punctuation != "." => {
                module.mentions.insert(std::mem::replace(&mut path, vec![name.to_string()]));
            }
            TokenTree::Group(group) => add_paths_in(module, group.stream()),
            _ => {}
        }
        punctuation.clear();
    }
    module.mentions.insert(path);
}
