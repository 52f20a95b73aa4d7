//! What a challenge asks.

use crate::esa::Methods;

/// The wording of a client's prompts.
#[derive(Clone)]
pub struct Prompts {
    pub app: String,
    pub text: String,
    pub token: String,
    /// For a user with more than one kind of code. `{sources}` lists them.
    pub several: String,
    /// Follows the question. `{words}` is `push`, `sms` or both.
    pub offer: String,
    pub retry: String,
    pub unavailable: String,
    pub break_glass: String,
}

impl Default for Prompts {
    fn default() -> Self {
        Self {
            app: "Enter the code from your ESA app".into(),
            text: "Enter the code that was texted to you".into(),
            token: "Enter the code from your token".into(),
            several: "Enter the code from your {sources}".into(),
            offer: "(or type {words})".into(),
            retry: "Wrong code.".into(),
            unavailable: "That is not available.".into(),
            break_glass: "ESA is unavailable. Enter your break-glass code".into(),
        }
    }
}

impl Prompts {
    /// `None` asks for the break-glass code. The result ends in `: `, which terminals rely on.
    pub fn compose(&self, lead: &str, methods: Option<Methods>) -> String {
        let (question, offer) = match methods {
            Some(methods) => (self.question(methods), self.offer(methods)),
            None => (self.break_glass.clone(), String::new()),
        };
        let parts = [lead, question.trim_end_matches([':', ' ']), &offer];
        let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        parts.join(" ").trim_end_matches([':', ' ']).to_owned() + ": "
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
        let single = [&self.app, &self.text, &self.token, &self.break_glass].map(String::len);
        let question = single
            .into_iter()
            .fold(self.question(everything).len(), usize::max);
        lead + question + self.offer(everything).len() + "  : ".len()
    }

    fn question(&self, methods: Methods) -> String {
        match (methods.app, methods.texted, methods.token) {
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

fn either<const N: usize>(choices: [(bool, &str); N]) -> String {
    let offered = choices.into_iter().filter(|(has, _)| *has);
    let names: Vec<_> = offered.map(|(_, name)| name).collect();
    names.join(" or ")
}
