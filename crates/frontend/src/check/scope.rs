//! A namespace with nested scopes, in which a look-up takes constant time.

use rustc_hash::FxHashMap;

pub struct Scoped<'a, T> {
    /// Each name's meanings with the depth of their scope, innermost last.
    meanings: FxHashMap<&'a str, Vec<(usize, T)>>,
    /// The names that each open scope declares. The outermost scope is never left, and has no list.
    scopes: Vec<Vec<&'a str>>,
}

impl<T> Default for Scoped<'_, T> {
    fn default() -> Self {
        Scoped { meanings: FxHashMap::default(), scopes: Vec::new() }
    }
}

impl<'a, T> Scoped<'a, T> {
    pub fn depth(&self) -> usize {
        self.scopes.len()
    }

    pub fn enter(&mut self) {
        self.scopes.push(Vec::new());
    }

    /// Gives what the scope declared.
    pub fn leave(&mut self) -> Vec<(&'a str, T)> {
        let names = self.scopes.pop().unwrap_or_default().into_iter();
        names.filter_map(|name| Some((name, self.meanings.get_mut(name)?.pop()?.1))).collect()
    }

    pub fn get(&self, name: &str) -> Option<&T> {
        self.meanings.get(name)?.last().map(|(_, meaning)| meaning)
    }

    /// Looks in the innermost scope only.
    pub fn get_here(&self, name: &str) -> Option<&T> {
        let (depth, meaning) = self.meanings.get(name)?.last()?;
        (*depth == self.depth()).then_some(meaning)
    }

    /// Replaces what the name meant in the innermost scope.
    pub fn insert(&mut self, name: &'a str, meaning: T) {
        let depth = self.depth();
        let meanings = self.meanings.entry(name).or_default();
        if meanings.pop_if(|(old_depth, _)| *old_depth == depth).is_none()
            && let Some(scope) = self.scopes.last_mut()
        {
            scope.push(name);
        }
        meanings.push((depth, meaning));
    }
}
