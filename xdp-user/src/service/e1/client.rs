//! The life of the association: its setup, the requests and notifications on it, and its end.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use baton_signalling::e1ap::{self, Decoded, Fault, Message};
use socket2::Socket;
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};
use tokio::sync::broadcast::Receiver;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until, timeout};
use tracing::{debug, warn};

use super::association::{Association, Head};
use super::receipt::Receipt;
use super::socket::{self, Keeper};
use crate::frontend::e1::activity::Scan;
use crate::frontend::e1::{self, Site, contexts, notices, release};
use crate::model::{Event, LinkKind};
use crate::service::board::Board;
use crate::service::shared::Shared;

/// The pause before the next try at connecting, and the most that one try takes with it.
const PAUSE: Duration = Duration::from_millis(250);
const TRY: Duration = Duration::from_secs(1);
/// How long the answer to an E1 Setup is waited for.
const SETUP_TIMEOUT: Duration = Duration::from_secs(5);
/// How often activity is looked for.
const SCAN_PERIOD: Duration = Duration::from_millis(500);

/// What PDUs are counted as.
#[derive(Clone, Copy, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
enum Counted {
    Received,
    Sent,
    /// Received, and answered with a failure.
    Refused,
    /// Received, and not understood.
    Malformed,
}

/// Asks the client to end the association. It closes the channel that it is given once it has.
pub(in crate::service) struct Stopper(mpsc::UnboundedSender<std::sync::mpsc::Sender<()>>);

impl Stopper {
    /// Releases E1, unless a service manager keeps it for the next controller.
    pub(in crate::service) fn stop(&self) {
        let (done, ended) = std::sync::mpsc::channel();
        if !Keeper::exists() && self.0.send(done).is_ok() {
            let _ = ended.recv_timeout(2 * TRY);
        }
    }
}

/// The gNB-CU-UP's end of E1.
pub(in crate::service) struct Client {
    site: Site,
    shared: Arc<Shared>,
    board: Arc<Board>,
    keeper: Keeper,
    pdu_bytes: usize,
    events: Receiver<Event>,
    stops: mpsc::UnboundedReceiver<std::sync::mpsc::Sender<()>>,
    transaction_id: u8,
    /// The earliest time for the next E1 Setup.
    not_before: Instant,
}

impl Client {
    pub(in crate::service) fn new(
        site: Site,
        shared: Arc<Shared>,
        board: Arc<Board>,
        keeper: Keeper,
        pdu_bytes: usize,
    ) -> (Self, Stopper) {
        board.add_link(LinkKind::E1, &site.config.cu_cp);
        board.add_counters(|all| &mut all.e1, Counted::iter());
        let ((stopper, stops), events) = (mpsc::unbounded_channel(), shared.events());
        let (transaction_id, not_before) = (0, Instant::now());
        (
            Self {
                site,
                shared,
                board,
                keeper,
                pdu_bytes,
                events,
                stops,
                transaction_id,
                not_before,
            },
            Stopper(stopper),
        )
    }

    /// Serves until it is stopped. It goes on with a socket on which E1 has been set up.
    pub(in crate::service) fn run(
        mut self,
        receipt: &File,
        mut inherited: Option<Socket>,
    ) -> io::Result<impl Future<Output = ()> + use<>> {
        let mut receipt = Receipt::open(receipt)?;
        Ok(async move {
            loop {
                let ended = self.associate(inherited.take(), &mut receipt).await;
                self.not_before = self.not_before.max(Instant::now() + PAUSE);
                // A gNB-CU-CP forgets the UEs of an association that has ended.
                self.release_all();
                let Err(reason) = ended else { return };
                self.board.set_link(&self.site.config.cu_cp, Err(reason.to_string()));
                sleep_until(self.not_before).await;
            }
        })
    }

    fn release_all(&self) {
        if let Err(error) =
            self.shared.request(|controller, _| release::several(controller, |_| true))
        {
            warn!("cannot release the UEs of the gNB-CU-CP: {error}");
        }
    }

    /// Runs one association, until it fails or the client is stopped.
    async fn associate(
        &mut self,
        inherited: Option<Socket>,
        receipt: &mut Receipt,
    ) -> io::Result<()> {
        let is_set_up = inherited.is_some();
        let socket = inherited.map_or_else(|| socket::connect(&self.site.config), Ok)?;
        let mut association = Association::new(socket, receipt, self.pdu_bytes)?;
        if !is_set_up {
            timeout(TRY - PAUSE, association.connected())
                .await
                .map_err(|_| io::Error::other("it does not answer"))??;
            self.release_all();
            self.set_up(&mut association).await?;
            self.events = self.events.resubscribe();
            self.keeper.keep(association.socket());
        }
        self.board.set_link(&self.site.config.cu_cp, Ok(()));
        let ended = self.serve(&mut association).await;
        self.keeper.close(association.socket());
        ended
    }

    /// TS 37.483 8.2.3: asks until it is accepted, and after a failure not before the Time To Wait.
    async fn set_up(&mut self, association: &mut Association<'_>) -> io::Result<()> {
        loop {
            let transaction_id = self.next_transaction();
            let request =
                self.site.config.setup_request(transaction_id).map_err(io::Error::other)?;
            self.send(association, request.into()).await?;
            let outcome = async {
                loop {
                    match self.take(association).await? {
                        Some(Message::E1SetupResponse(_)) => return io::Result::Ok(None),
                        Some(Message::E1SetupFailure(failure)) => return Ok(Some(failure)),
                        _ => {}
                    }
                }
            };
            let silent = |_| io::Error::other("the gNB-CU-CP does not answer the E1 Setup");
            let Some(failure) = timeout(SETUP_TIMEOUT, outcome).await.map_err(silent)?? else {
                return Ok(());
            };
            let cause = serde_json::to_string(&failure.cause)
                .unwrap_or_default()
                .replace(['{', '}', '"'], "");
            let reason = format!(
                "the gNB-CU-CP refuses the E1 Setup ({cause}); check e1.id, plmns and slices"
            );
            self.board.set_link(&self.site.config.cu_cp, Err(reason));
            self.not_before = Instant::now()
                + failure.time_to_wait_s.map_or(TRY - PAUSE, |own| Duration::from_secs(own.into()));
            sleep_until(self.not_before).await;
        }
    }

    /// Takes a PDU and acts on none. Only one that is malformed is answered.
    async fn take(&self, association: &mut Association<'_>) -> io::Result<Option<Message>> {
        let decoded = association.head().await?.decoded;
        self.count(Counted::Received);
        let answer = decoded.as_ref().err().and_then(|fault| self.answer_fault(fault));
        self.finish(association, answer).await?;
        Ok(decoded.ok().map(|decoded| decoded.message))
    }

    async fn serve(&mut self, association: &mut Association<'_>) -> io::Result<()> {
        let (mut scan, mut scans) = (Scan::default(), interval(SCAN_PERIOD));
        scans.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                head = association.head() => self.act(association, head?).await?,
                Ok(event) = self.events.recv() => if let Some(message) = notices::of_event(&event, true) {
                    self.send(association, message).await?;
                },
                _ = scans.tick() => scan = self.report_activity(association, &scan).await?,
                Some(_done) = self.stops.recv() => return self.release_e1(association).await,
            }
        }
    }

    /// Acts on the PDU at the head of the socket, answers it, and only then takes it off.
    async fn act(&mut self, association: &mut Association<'_>, head: Head) -> io::Result<()> {
        self.count(Counted::Received);
        let Decoded { message, notify, .. } = match head.decoded {
            _ if head.is_answered => return association.finish(None).await,
            Err(fault) => return self.finish(association, self.answer_fault(&fault)).await,
            Ok(decoded) => decoded,
        };
        debug!("E1AP: {}", message.name());
        if let Message::ErrorIndication(error) = &message {
            warn!("the gNB-CU-CP reports an error: {:?}", error.cause);
            return association.finish(None).await;
        }
        self.notify_all(association, true).await?;
        let answer = self
            .shared
            .request(|controller, _| e1::answer(&self.site, controller, head.serial, &message));
        let mut answer = answer.map_err(io::Error::other)?;
        if let Some(fault) = notify {
            notices::add_diagnostics(&mut answer, &fault);
        }
        if answer.procedure().message_type != e1ap::MessageType::SuccessfulOutcome {
            self.count(Counted::Refused);
        }
        let is_last = matches!(answer, Message::E1ReleaseResponse(_));
        let has_released = matches!(
            answer,
            Message::BearerContextReleaseComplete(_) | Message::ResetAcknowledge(_)
        );
        self.finish(association, Some(answer)).await?;
        match is_last {
            true => Err(io::Error::other("the gNB-CU-CP has released it")),
            false => self.notify_all(association, !has_released).await,
        }
    }

    fn answer_fault(&self, fault: &Fault) -> Option<Message> {
        warn!("a PDU of the gNB-CU-CP is not understood: {fault}");
        self.count(Counted::Malformed);
        fault.answer()
    }

    /// Sends what the events so far call for.
    async fn notify_all(
        &mut self,
        association: &Association<'_>,
        tells_releases: bool,
    ) -> io::Result<()> {
        while !self.events.is_empty() {
            let event = self.events.try_recv().ok();
            if let Some(message) = event.and_then(|own| notices::of_event(&own, tells_releases)) {
                self.send(association, message).await?;
            }
        }
        Ok(())
    }

    async fn report_activity(
        &self,
        association: &Association<'_>,
        before: &Scan,
    ) -> io::Result<Scan> {
        let (mut scan, all) =
            (Scan::default(), self.shared.with(|own, _| Vec::from_iter(contexts::all(own))));
        // In parts, so that a long list keeps no held packet waiting.
        for part in all.chunks(256) {
            let due = self.shared.with(|own, _| {
                Vec::from_iter(part.iter().filter_map(|(_, id)| scan.look(before, own, *id)))
            });
            for notification in due {
                self.send(association, notification.into()).await?;
            }
        }
        Ok(scan)
    }

    /// TS 37.483 8.2.7: tells the gNB-CU-CP that this is no failure.
    async fn release_e1(&mut self, association: &mut Association<'_>) -> io::Result<()> {
        let request = e1ap::E1ReleaseRequest {
            transaction_id: self.next_transaction(),
            cause: notices::BY_OPERATOR,
        };
        let released = async {
            self.send(association, request.into()).await?;
            while !matches!(self.take(association).await?, Some(Message::E1ReleaseResponse(_))) {}
            io::Result::Ok(())
        };
        // The association ends whatever comes of it.
        let _ = timeout(TRY, released).await;
        // The process ends as soon as this returns.
        self.release_all();
        Ok(())
    }

    async fn send(&self, association: &Association<'_>, message: Message) -> io::Result<()> {
        self.count(Counted::Sent);
        association.send(&message).await
    }

    async fn finish(
        &self,
        association: &mut Association<'_>,
        answer: Option<Message>,
    ) -> io::Result<()> {
        answer.iter().for_each(|_| self.count(Counted::Sent));
        association.finish(answer.as_ref()).await
    }

    fn next_transaction(&mut self) -> u8 {
        let id = self.transaction_id;
        self.transaction_id = id.wrapping_add(1);
        id
    }

    fn count(&self, kind: Counted) {
        self.board.count(|all| &mut all.e1, kind.into());
    }
}
