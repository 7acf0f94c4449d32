//! Two scenes of H2H: the clinic's manager asks a caller from the bank to prove who they are.

use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use vouchline_agent::h2h::{self, Book, Store};
use vouchline_agent::link::{Call, Link};
use vouchline_h2h::Assurance;

use super::phone::PATIENCE;
use super::stage::{End, Outcome, Stage};
use crate::commands::agent::h2h::{ONLY_H2H, wording};

const CONTACT: &str = "the account manager";

/// The bank's account manager, whom the clinic's manager has met, is on the call.
pub async fn known_contact(stage: &mut Stage) -> Result<Outcome> {
    let (asker, contact) = (Person::new(stage, End::Clinic).await?, Person::new(stage, End::Bank).await?);
    asker.meet(&contact)?;
    challenge(stage, asker, contact, true).await
}

/// A colleague is on the call instead. They know the clinic's key and use the same name, but have their own key.
pub async fn impostor(stage: &mut Stage) -> Result<Outcome> {
    let (asker, contact) = (Person::new(stage, End::Clinic).await?, Person::new(stage, End::Bank).await?);
    asker.meet(&contact)?;
    drop(contact);
    let impostor = Person::new(stage, End::Bank).await?;
    impostor.offer()?;
    impostor.take(&asker.offer()?)?;
    challenge(stage, asker, impostor, false).await
}

async fn challenge(
    stage: &Stage,
    mut asker: Person,
    mut asked: Person,
    should_pass: bool,
) -> Result<Outcome> {
    let asking = async {
        let call = tokio::time::timeout(PATIENCE, answered(&mut asker.link)).await??;
        let (known, result) =
            asker.book.challenge(&mut asker.link, &call, CONTACT, Assurance::Credential).await?;
        let line = wording::outcome(&known, &call.other_party, &result, h2h::millis(SystemTime::now()));
        let is_as_told = match result {
            h2h::Outcome::Proven(_) => should_pass,
            h2h::Outcome::NotProven(why) => !should_pass && why.contains("section 5.4, step 7"),
            h2h::Outcome::NotSupported => false,
        };
        ensure!(is_as_told, "the challenge did not end as it should: {line}");
        Ok(line)
    };
    let (outcome, line) = tokio::select! {
        talked = stage.talk(asking) => talked?,
        stopped = asked.book.answer(&mut asked.link, drop) => bail!("the bank's agent stopped: {stopped:?}"),
    };
    Ok(Outcome { challenge: Some(line), ..outcome })
}

async fn answered(link: &mut Link) -> Result<Call> {
    loop {
        if let Some(call) = link.calls().into_iter().find(|call| call.answered) {
            return Ok(call);
        }
        link.next().await.context("the clinic's agent was cut off")?;
    }
}

/// Somebody with an agent at one end, and a demo key.
struct Person {
    book: Book,
    link: Link,
}

impl Person {
    async fn new(stage: &Stage, end: End) -> Result<Self> {
        let folder = stage.enrol(end).await?;
        let book = Book::new(&folder, Arc::new(|_| bail!("a demo key has no PIN")));
        book.create_identity(
            if matches!(end, End::Bank) { CONTACT } else { "the clinic's manager" },
            Store::File,
        )?;
        Ok(Self { book, link: Link::connect(&folder, ONLY_H2H).await? })
    }

    fn meet(&self, other: &Self) -> Result<()> {
        let (mine, theirs) = (self.offer()?, other.offer()?);
        self.take(&theirs).and_then(|()| other.take(&mine))
    }

    fn offer(&self) -> Result<Vec<u8>> {
        let mut given = Vec::new();
        self.book.offer(|object| {
            given.extend(object);
            Ok(())
        })?;
        Ok(given)
    }

    fn take(&self, object: &[u8]) -> Result<()> {
        self.book.pair(object, false, |meeting| Ok(meeting.name().to_owned())).map(drop)
    }
}
