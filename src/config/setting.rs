//! Declaring a table's settings: each one's name, default and bounds, in one line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::reader::{Error, File, Node, Result, Section, declared_duration};

/// Makes a struct with a [`Setting`] for each key. The compiler warns of one that is never read.
/// After `including` come other such structs, whose keys stand in the same table.
macro_rules! settings {
    (
        $(#[$about:meta])*
        struct $Table:ident {
            $($name:ident: $Kind:ident $(<$Value:ty>)? $(($($argument:expr),*))?,)*
        }
        $(including { $($part:ident: $Part:ident,)* })?
    ) => {
        $(#[$about])*
        pub struct $Table<'a> {
            $(pub $name: $crate::config::setting::Setting<'a, $Kind $(<$Value>)?>,)*
            $($(pub $part: $Part<'a>,)*)?
        }

        impl<'a> $crate::config::setting::Table<'a> for $Table<'a> {
            fn declarations() -> Vec<$crate::config::setting::Declaration> {
                let own = [$($crate::config::setting::Declaration {
                    name: stringify!($name),
                    #[cfg(test)]
                    kind: Box::new($Kind $(($($argument),*))?),
                },)*];
                own.into_iter()$($(.chain($Part::declarations()))*)?.collect()
            }

            fn of(section: &$crate::config::reader::Section<'a>) -> Self {
                Self {
                    $($name: $crate::config::setting::Setting::new(section, stringify!($name), $Kind $(($($argument),*))?),)*
                    $($($part: $Part::of(section),)*)?
                }
            }
        }
    };
}

pub(super) use settings;

/// One key.
pub struct Declaration {
    pub name: &'static str,
    #[cfg(test)]
    pub kind: Box<dyn super::tests::Documented>,
}

/// The structs that [`settings!`] makes.
pub trait Table<'a>: Sized {
    fn declarations() -> Vec<Declaration>;

    fn of(section: &Section<'a>) -> Self;

    fn names() -> Vec<&'static str> {
        Self::declarations().iter().map(|key| key.name).collect()
    }

    fn first_in(section: &Section<'a>) -> Option<Node<'a>> {
        Self::names().into_iter().find_map(|name| section.get(name))
    }

    /// Fails at a key that is not declared.
    fn read(node: Node<'a>) -> Result<Self> {
        Ok(Self::of(&node.section(&Self::names())?))
    }
}

/// It has no default, or one that depends on other settings.
pub struct Optional;
/// With an example, for the error if it is missing.
pub struct Required(pub &'static str);
/// Each of these begins with its default.
pub struct Flag(pub bool);
pub struct Number(pub i64, pub RangeInclusive<i64>);
pub struct Time(pub &'static str, pub RangeInclusive<&'static str>);
pub struct Choice<T: 'static>(pub &'static str, pub &'static [(&'static str, T)]);
/// Any other value. Its default is in TOML, and is read as if the file had it.
pub struct Usually(pub &'static str);

/// One key of one table, and its value if the table has it.
pub struct Setting<'a, K> {
    pub node: Option<Node<'a>>,
    name: &'static str,
    kind: K,
    table: Node<'a>,
}

impl<'a, K> Setting<'a, K> {
    pub fn new(section: &Section<'a>, name: &'static str, kind: K) -> Self {
        Self {
            node: section.get(name),
            name,
            kind,
            table: section.node,
        }
    }

    /// The operator has written it, and it is not a profile's.
    pub fn is_own(&self) -> bool {
        self.node
            .is_some_and(|node| node.is_in_the_file_of(self.table))
    }

    /// Where the operator has written it, or else its table.
    pub fn location(&self) -> Node<'a> {
        self.node.filter(|_| self.is_own()).unwrap_or(self.table)
    }

    pub fn error(&self, message: impl Display) -> Error {
        self.location().error(message)
    }

    pub fn warn(&self, message: impl Display) {
        self.location().warn(message);
    }
}

impl<'a> Setting<'a, Optional> {
    pub fn read<T>(&self, read: impl FnOnce(Node<'a>) -> Result<T>) -> Result<Option<T>> {
        self.node.map(read).transpose()
    }

    /// Empty if it is absent.
    pub fn list<T>(&self, read: impl FnMut(Node<'a>) -> Result<T>) -> Result<Vec<T>> {
        Ok(self.read(|node| node.list(read))?.unwrap_or_default())
    }

    /// A table that reads as empty if it is absent.
    pub fn table<T: Table<'a>>(&self) -> Result<T> {
        Ok(T::of(&self.section(&T::names())?))
    }

    /// The same, for a table whose keys are known only as the program runs.
    pub fn section(&self, known: &[&str]) -> Result<Section<'a>> {
        match self.node {
            Some(node) => node.section(known),
            None => Ok(Section::absent(self.table, self.name)),
        }
    }

    /// A section that must be there.
    pub fn or_error(&self, missing: &str) -> Result<Node<'a>> {
        self.node.ok_or_else(|| self.error(missing))
    }

    /// Where other settings make it necessary.
    pub fn require(&self, example: &str) -> Result<Node<'a>> {
        self.node
            .ok_or_else(|| self.table.lacks(self.name, example))
    }
}

impl<'a> Setting<'a, Required> {
    pub fn get(&self) -> Result<Node<'a>> {
        self.node
            .ok_or_else(|| self.table.lacks(self.name, self.kind.0))
    }
}

impl Setting<'_, Flag> {
    pub fn get(&self) -> Result<bool> {
        self.node.map_or(Ok(self.kind.0), Node::boolean)
    }
}

impl Setting<'_, Number> {
    pub fn get<T: TryFrom<i64>>(&self) -> Result<T> {
        let Number(default, bounds) = &self.kind;
        let number = self
            .node
            .map_or(Ok(*default), |node| node.number(bounds.clone()))?;
        T::try_from(number).map_err(|_| self.location().must_be("smaller"))
    }
}

impl Setting<'_, Time> {
    pub fn get(&self) -> Result<Duration> {
        let Time(default, bounds) = &self.kind;
        match self.node {
            Some(node) => node.duration(bounds.clone()),
            None => Ok(declared_duration(default)),
        }
    }
}

impl<T: Copy> Setting<'_, Choice<T>> {
    pub fn get(&self) -> Result<T> {
        let Choice(default, choices) = self.kind;
        let usual = choices.iter().find(|(word, _)| *word == default);
        let (_, usual) = usual.expect("the default is one of the choices");
        self.node.map_or(Ok(*usual), |node| node.choice(choices))
    }
}

impl Setting<'_, Usually> {
    pub fn read<T>(&self, read: impl FnOnce(Node<'_>) -> Result<T>) -> Result<T> {
        if let Some(node) = self.node {
            return read(node);
        }
        let file = File::built_in("defaults", format!("{} = {}", self.name, self.kind.0));
        let parsed = file.parse()?;
        read(Node::root(&file, &parsed).entries()?[0])
    }
}
