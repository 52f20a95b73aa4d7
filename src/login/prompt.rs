//! What a challenge asks.

use super::Reason;
use crate::directory::Flaw;
use crate::esa::Methods;

macro_rules! prompts {
    ($($(#[$about:meta])* $name:ident: $usual:literal,)*) => {
        /// The wording of a client's prompts. Each field is the key of that name in `[prompt]`.
        #[derive(Clone)]
        pub struct Prompts {
            $($(#[$about])* pub $name: String,)*
        }

        impl Default for Prompts {
            fn default() -> Self {
                Self { $($name: $usual.into(),)* }
            }
        }

        impl Prompts {
            pub const NAMES: &[&str] = &[$(stringify!($name)),*];

            pub fn by_name(&mut self) -> Vec<(&'static str, &mut String)> {
                vec![$((stringify!($name), &mut self.$name)),*]
            }
        }
    };
}

prompts! {
    app: "Enter the code from your ESA app",
    text: "Enter the code that was texted to you",
    token: "Enter the code from your token",
    /// For a user with more than one kind of code. `{sources}` lists them.
    several: "Enter the code from your {sources}",
    /// Follows the question. `{words}` is `push`, `sms` or both.
    offer: "(or type {words})",
    retry: "Wrong code.",
    unavailable: "That is not available.",
    break_glass: "ESA is unavailable. Enter your break-glass code",
    bypass: "Enter the code that the help desk gave you",
    expired: "Your password must be changed.",
    new_password: "Enter a new password",
    repeat_password: "Enter the new password again",
    mismatch: "The two did not match.",
    too_short: "That password is too short.",
    too_simple: "That password is too simple.",
    used_before: "That password was used before.",
    like_a_code: "That looks like a one-time code.",
    not_allowed: "That password is not allowed. It may be too short, too simple or used before.",
}

impl Prompts {
    /// `None` asks for the break-glass code.
    pub fn compose(&self, lead: &str, methods: Option<Methods>) -> String {
        let (question, offer) = match methods {
            Some(methods) => (self.question(methods), self.offer(methods)),
            None => (self.break_glass.clone(), String::new()),
        };
        line(lead, &question, &offer)
    }

    pub fn for_new_password(&self, lead: &str) -> String {
        line(lead, &self.new_password, "")
    }

    pub fn for_repeat(&self) -> String {
        line("", &self.repeat_password, "")
    }

    pub fn about(&self, flaw: Flaw) -> &str {
        match flaw {
            Flaw::TooShort => &self.too_short,
            Flaw::TooSimple => &self.too_simple,
            Flaw::UsedBefore => &self.used_before,
            Flaw::LikeACode => &self.like_a_code,
            Flaw::Unstated => &self.not_allowed,
        }
    }

    /// No prompt that [`Self::compose`] makes has more bytes than this.
    pub fn longest(&self) -> usize {
        let everything = Methods {
            app: true,
            token: true,
            texted: true,
            can_text: true,
            can_push: true,
        };
        let lead = self.retry.len().max(self.unavailable.len());
        let single = [
            &self.app,
            &self.text,
            &self.token,
            &self.break_glass,
            &self.bypass,
        ]
        .map(String::len);
        let question = single
            .into_iter()
            .fold(self.question(everything).len(), usize::max);
        lead + question + self.offer(everything).len() + "  : ".len()
    }

    fn question(&self, methods: Methods) -> String {
        match (methods.app, methods.texted, methods.token) {
            (false, false, false) => self.bypass.clone(),
            (true, false, false) => self.app.clone(),
            (false, true, false) => self.text.clone(),
            (false, false, true) => self.token.clone(),
            (app, text, token) => {
                let sources = either([(app, "ESA app"), (text, "text message"), (token, "token")]);
                self.several.replace("{sources}", &sources)
            }
        }
    }

    fn offer(&self, methods: Methods) -> String {
        match either([(methods.can_push, "push"), (methods.can_text, "sms")]) {
            words if words.is_empty() => words,
            words => self.offer.replace("{words}", &words),
        }
    }
}

/// It ends in `: `, which terminals rely on.
fn line(lead: &str, question: &str, offer: &str) -> String {
    let parts = [lead, question.trim_end_matches([':', ' ']), offer];
    let mut line = String::with_capacity(parts.iter().map(|part| part.len() + 2).sum());
    for part in parts.into_iter().filter(|part| !part.is_empty()) {
        line += part;
        line += " ";
    }
    line.truncate(line.trim_end_matches([':', ' ']).len());
    line + ": "
}

fn either<const N: usize>(choices: [(bool, &str); N]) -> String {
    let offered = choices.into_iter().filter(|(has, _)| *has);
    let names: Vec<_> = offered.map(|(_, name)| name).collect();
    names.join(" or ")
}

/// A prompt, and the State that its answer must bring.
pub struct Challenge {
    pub token: String,
    pub prompt: String,
    pub reason: Reason,
}
