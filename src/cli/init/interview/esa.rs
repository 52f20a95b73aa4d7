//! The questions about ESA.

use url::{Position, Url};
use zeroize::Zeroizing;

use super::ask;
use super::draft::{Draft, Section};
use super::plain_words;
use super::trust::{self, Trouble};
use crate::cli::exit::Result;
use crate::cli::terminal;
use crate::config::Config;
use crate::doctor;
use crate::esa::survey::{self, Realm, Survey, Surveyor};
use crate::esa::{self, Api};
use crate::net::connect::{self, ConnectError};
use crate::support::text::printable;
use crate::tls::TlsClient;

const USUAL_PORT: u16 = 8001;
const MAX_REALMS_SHOWN: usize = 20;

/// False if the administrator has no server to name.
pub async fn connect(draft: &mut Draft) -> Result<bool> {
    loop {
        let address = ask::optional(
            "ESA's server, such as esa.corp.example (Enter writes a file to edit instead)",
        )?;
        if address.is_empty() {
            return Ok(false);
        }
        draft.esa = Section::new("[esa]");
        draft.esa.set("urls", vec![without_page(url_for(&address))]);
        draft.esa.set("username", "to come");
        draft
            .esa
            .set_secret("password", "esa.secret", Zeroizing::new("to come".into()));
        draft.esa.lines = vec!["api = \"v2\"".into()];
        let reached = trust::connect(draft, "esa", |draft| &mut draft.esa, reach).await?;
        if reached.is_some() && ask_for_account(draft).await? {
            return Ok(true);
        }
    }
}

/// An address that is pasted from a browser may name a page.
fn without_page(address: String) -> String {
    let Ok(url) = Url::parse(&address) else {
        return address;
    };
    let question = format!("Is {} the prefix of a reverse proxy?", url.path());
    if url.path() != "/" && terminal::confirm(&question) {
        return address;
    }
    url[..Position::BeforePath].to_owned()
}

fn url_for(address: &str) -> String {
    if address.contains("://") {
        return address.to_owned();
    }
    let (host, path) = address.split_once('/').unwrap_or((address, ""));
    let port = host.rsplit_once(':').map(|(_, port)| port.parse::<u16>());
    if host == "esac.eset.com" || matches!(port, Some(Ok(_))) {
        return format!("https://{address}");
    }
    format!("https://{host}:{USUAL_PORT}/{path}")
}

async fn reach(config: &Config) -> std::result::Result<(), Trouble> {
    let settings = &config.esa;
    let failed = |cause: String| Trouble::connecting(&ConnectError::Network(cause), None);
    let url = Url::parse(&settings.urls[0]).map_err(|error| failed(error.to_string()))?;
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let port = url.port_or_known_default().unwrap_or_default();
    let tls = TlsClient::new(&settings.trust, None).map_err(failed)?;
    let handshake = async |address| {
        let stream = connect::tcp(address, settings.timeout).await?;
        Ok(tls
            .handshake(host, stream, settings.timeout)
            .await
            .map(drop)?)
    };
    let reached = connect::try_each(host, port, settings.timeout, handshake).await;
    reached.map_err(|error| Trouble::connecting(&error, tls.last_seen()))
}

async fn survey(config: &Config) -> Result<esa::Result<Survey>> {
    let (settings, url) = (&config.esa, &config.esa.urls[0]);
    let addresses = match survey::addresses(settings, url).await {
        Ok(addresses) => addresses,
        Err(error) => return Ok(Err(error)),
    };
    let mut survey = Err(ConnectError::Timeout.into());
    for address in addresses {
        survey = Surveyor::new(settings, url, address, None)?.survey().await;
        if survey.is_ok() {
            break;
        }
    }
    Ok(survey)
}

/// False to begin again, with the address.
async fn ask_for_account(draft: &mut Draft) -> Result<bool> {
    say!(
        "In ESA's web console, under Settings > API Credentials, add an account with Auth rights."
    );
    say!("With Management rights too, the realm is found for you.");
    loop {
        let name = ask::optional("That account's name (Enter goes back)")?;
        if name.is_empty() {
            return Ok(false);
        }
        draft.esa.set("username", name.as_str());
        let password = ask::secret("Its password")?;
        draft
            .esa
            .set_secret("password", "esa.secret", password.clone());
        let Some(config) = draft.load_or_explain() else {
            continue;
        };
        match survey(&config).await? {
            Ok(survey) if is_account_good(&survey) => {
                if survey.realms.is_ok() {
                    draft.esa.set("management_username", name);
                    draft
                        .esa
                        .set_secret("management_password", "esa.secret", password);
                }
                return Ok(true);
            }
            Ok(_) => {}
            Err(error) => ask::explain("esa", &error, doctor::esa::cure(&error, "Auth")),
        }
    }
}

fn is_account_good(survey: &Survey) -> bool {
    match survey.best() {
        Some(best) if best.unknown_user_status != Some(403) || best.is_status_certain() => {
            say!("ok    esa: it speaks {}", best.api.name());
            return true;
        }
        Some(_) => {
            let error = esa::Error::WrongCredentials;
            ask::explain("esa", &error, doctor::esa::cure(&error, "Auth"));
        }
        None => {
            if let Some(call) = survey
                .v2
                .essential_calls()
                .find(|call| !call.answer.can_work())
            {
                let (finding, cure) = doctor::esa::describe(call);
                ask::explain("esa", finding, cure);
            }
        }
    }
    ask::keep_anyway()
}

/// The realms wait for the directories, whose GUIDs they may be.
pub async fn finish(draft: &mut Draft, domain_guids: &[Option<String>]) -> Result<()> {
    loop {
        let first = survey(&draft.load()?).await?;
        let api = first
            .as_ref()
            .ok()
            .and_then(Survey::best)
            .map_or(Api::V2, |best| best.api);
        draft.esa.lines = vec![format!("api = \"{}\"", api.name())];
        let realms = first.and_then(|survey| survey.realms).unwrap_or_default();
        if api == Api::V2 {
            let guid = domain_guids.first().and_then(Option::as_deref);
            let realm = toml::Value::from(choose_realm(&realms, guid)?);
            draft.esa.lines.push(format!("realm = {realm}"));
        }
        tell_domains_apart(draft, api, &realms, domain_guids)?;
        let config = draft.load()?;
        if let Ok(survey) = survey(&config).await?
            && let Some(best) = survey.best()
        {
            draft.esa.lines = doctor::esa::suggested_settings::fitting(&config.esa, &survey, best);
        }
        let config = draft.load()?;
        let mut list = plain_words::checklist();
        doctor::esa::judge(&config, &config.esa.urls[0], &mut list, None).await?;
        if list.failures == 0 || ask::keep_anyway() {
            return Ok(());
        }
        let is_realm_typed = api == Api::V2 && realms.is_empty();
        if is_realm_typed && terminal::confirm("Type the realm again?") {
            continue;
        }
        while !ask_for_account(draft).await? && !connect(draft).await? {}
    }
}

/// Or namesakes in two domains would share a second factor.
fn tell_domains_apart(
    draft: &mut Draft,
    api: Api,
    realms: &[Realm],
    domain_guids: &[Option<String>],
) -> Result<()> {
    let stores = draft.load()?.stores.ldap;
    for (position, guid) in domain_guids.iter().enumerate().skip(1) {
        say!(
            "The users of {}:",
            printable(&stores[position].domains.join(" or "))
        );
        let has_realm = |guid: &String| {
            realms.is_empty()
                || realms
                    .iter()
                    .any(|realm| realm.id.eq_ignore_ascii_case(guid))
        };
        if api == Api::V2 && (realms.len() > 1 || guid.as_ref().is_some_and(has_realm)) {
            let realm = choose_realm(realms, guid.as_deref())?;
            draft.directories[position].set("realm", realm);
            continue;
        }
        loop {
            let name = ask::or("Their names in ESA", "{domain}\\{sAMAccountName}")?;
            draft.directories[position].set("esa_name", name);
            if draft.load_or_explain().is_some() {
                break;
            }
        }
    }
    Ok(())
}

fn choose_realm(realms: &[Realm], domain_guid: Option<&str>) -> Result<String> {
    let guid = domain_guid.unwrap_or_default();
    if realms.is_empty() {
        say!(
            "This account cannot list ESA's realms. For Active Directory, the realm is the domain's GUID."
        );
        return ask::or("The realm", guid);
    }
    let of_the_domain = realms
        .iter()
        .find(|realm| realm.id.eq_ignore_ascii_case(guid));
    if let Some(realm) = of_the_domain.or(realms.first().filter(|_| realms.len() == 1)) {
        say!("ok    esa: the realm is {}", printable(&realm.name));
        return Ok(realm.id.clone());
    }
    for (number, realm) in (1..).zip(realms).take(MAX_REALMS_SHOWN) {
        say!(
            "  {number}. {}  {}",
            printable(&realm.name),
            printable(&realm.id)
        );
    }
    loop {
        let answer = ask::required("Which realm has your users")?;
        let numbered = answer
            .parse()
            .ok()
            .and_then(|number: usize| realms.get(number.checked_sub(1)?));
        let named = realms
            .iter()
            .find(|realm| realm.id == answer || realm.name == answer);
        if let Some(realm) = numbered.or(named) {
            return Ok(realm.id.clone());
        }
    }
}
