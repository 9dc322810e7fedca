//! The MAC of a whole cell, as the master schedules it.
//!
//! In each round the token goes down the tree to every node that the master knows to have packets. That node sends one
//! frame, with a turn for each of its lanes, and each port acknowledges. The master learns of packets from the headers
//! of frames, and by polling.

use super::air::{Air, Layer};
use super::burst::{Bursts, MAX_FRAME_SYMBOLS, PREAMBLE_SYMBOLS, SYMBOL_S, delimiter, robust_frame_symbols};
use super::queue::{Lane, Train, Turn};
use super::{Constants, Rates, Routes, Way};

/// The data symbols of a turn whose share is 1: one full burst.
const TURN_SYMBOLS: f64 = 30.0;

#[derive(Clone, Copy)]
enum Protocol {
    /// Agrees the rate of each link.
    BitLoading,
    SpanningTree,
    /// It only takes its air time.
    Other,
}

const BIT_LOADING_BYTES: usize = 384;

/// Each node sends one message of so many bytes in so many seconds. All these figures are assumptions.
const MANAGEMENT: [(Protocol, usize, f64); 6] = [
    (Protocol::BitLoading, BIT_LOADING_BYTES, 10.0),
    (Protocol::SpanningTree, 64, 2.0),
    // Access, the port solver, cluster discovery, and admission control.
    (Protocol::Other, 32, 10.0),
    (Protocol::Other, 64, 30.0),
    (Protocol::Other, 32, 10.0),
    (Protocol::Other, 32, 30.0),
];

/// A lane that can send.
struct Claim {
    lane: usize,
    port: usize,
    way: Way,
    room_bytes: [usize; 2],
    symbols: f64,
}

pub struct Cell {
    pub now_s: f64,
    pub routes: Routes,
    /// Each with the time at which it reached its destination. It is for the caller to empty.
    pub delivered: Vec<(Train, f64)>,
    /// For each node, what it sent to a port in a frame: all, and those that were lost.
    pub sendings: Vec<[u64; 2]>,
    constants: Constants,
    /// What the links carry now, and what they are sent at.
    actual: Rates,
    agreed: Rates,
    has_new_rates: bool,
    lanes: Vec<Vec<Lane>>,
    /// Those that the master knows to have packets.
    is_known: Vec<bool>,
    next_poll_s: f64,
    next_management_s: [f64; 6],
    ways: [Air; 2],
    /// Polls and management, which serve both ways.
    common: Air,
}

impl Cell {
    pub fn new(constants: Constants, rates: Rates) -> Self {
        Self {
            now_s: 0.0,
            routes: Routes::new(&rates),
            delivered: Vec::new(),
            sendings: vec![[0; 2]; rates.nodes],
            constants,
            has_new_rates: false,
            lanes: (0..rates.nodes).map(|_| Vec::new()).collect(),
            is_known: vec![false; rates.nodes],
            next_poll_s: 0.0,
            next_management_s: std::array::from_fn(|index| MANAGEMENT[index].2 * (index + 1) as f64 / 7.0),
            ways: Default::default(),
            common: Air::default(),
            agreed: rates.clone(),
            actual: rates,
        }
    }

    /// The modems find out by bit loading, or by losing a burst.
    pub fn set_rates(&mut self, rates: Rates) {
        self.actual = rates;
    }

    /// Down and up.
    pub fn air(&self) -> [Air; 2] {
        self.common.shared_by(self.ways, self.ways.map(|way| way.total_s()))
    }

    /// Puts packets into an application queue, and returns how many it had room for.
    pub fn offer(&mut self, node: usize, train: Train) -> usize {
        self.lane(node, train.destination, false).push(train)
    }

    /// In the application queue of one node for another.
    pub fn room_bytes(&self, (node, destination): (usize, usize), is_urgent: bool) -> usize {
        self.room_at(node, destination, false)[usize::from(!is_urgent)]
    }

    fn room_at(&self, node: usize, destination: usize, is_repeated: bool) -> [usize; 2] {
        let lane =
            self.lanes[node].iter().find(|lane| (lane.destination, lane.is_repeated) == (destination, is_repeated));
        lane.map_or(Lane::EMPTY_ROOM, Lane::room_bytes)
    }

    fn lane(&mut self, node: usize, destination: usize, is_repeated: bool) -> &mut Lane {
        let lanes = &mut self.lanes[node];
        let place = lanes.iter().position(|lane| (lane.destination, lane.is_repeated) == (destination, is_repeated));
        let place = place.unwrap_or_else(|| {
            lanes.push(Lane::new(destination, is_repeated));
            lanes.len() - 1
        });
        &mut lanes[place]
    }

    /// Does what is due, and one round. With nothing to send it waits for its next duty, or `until_s`.
    pub fn step(&mut self, until_s: f64) {
        self.manage();
        if self.now_s >= self.next_poll_s {
            self.poll();
        }
        if !self.round() {
            let next_s = self.next_management_s.into_iter().fold(self.next_poll_s.min(until_s), f64::min);
            self.now_s = self.now_s.max(next_s);
        }
    }

    fn spend_in_common(&mut self, layer: Layer, seconds: f64) {
        self.common.add(Air::of([(layer, seconds)]), 1.0);
        self.now_s += seconds;
    }

    fn manage(&mut self) {
        for (index, (protocol, bytes, interval_s)) in MANAGEMENT.into_iter().enumerate() {
            if self.now_s < self.next_management_s[index] {
                continue;
            }
            self.next_management_s[index] = self.now_s + interval_s;
            self.spend_in_common(Layer::Management, self.routes.tour.len() as f64 * self.message_s(bytes));
            match protocol {
                Protocol::BitLoading if self.agreed != self.actual => {
                    (self.agreed, self.has_new_rates) = (self.actual.clone(), true);
                }
                Protocol::SpanningTree if self.has_new_rates => self.reroute(),
                _ => {}
            }
        }
    }

    fn reroute(&mut self) {
        (self.routes, self.has_new_rates) = (Routes::new(&self.agreed), false);
    }

    fn message_s(&self, bytes: usize) -> f64 {
        self.constants.gap_s + robust_frame_symbols(bytes) as f64 * SYMBOL_S
    }

    /// So many frames that hold only a token.
    fn tokens_s(&self, passes: usize) -> f64 {
        passes as f64 * (self.constants.gap_s + (PREAMBLE_SYMBOLS + 1) as f64 * SYMBOL_S)
    }

    /// Asks those that it has no word from.
    fn poll(&mut self) {
        let (mut holder, mut passes) = (0, 0);
        for &node in self.routes.tour.iter().skip(1) {
            if !self.is_known[node] {
                self.is_known[node] = !self.lanes[node].is_empty();
                (holder, passes) = (node, passes + self.routes.passes(holder, node));
            }
        }
        self.next_poll_s = self.now_s + self.constants.poll_interval_s;
        self.spend_in_common(Layer::MacAccess, self.tokens_s(passes + self.routes.passes(holder, 0)));
    }

    /// Those of a node's lanes that have a route, and room at its next hop.
    fn claims(&self, node: usize, slowest: f64) -> Vec<Claim> {
        let Constants { repeater_share, up_share, fairness, longest_grant_symbols, .. } = self.constants;
        let claim = |(index, lane): (usize, &Lane)| {
            let (port, way) = self.routes.next_hop(node, lane.destination)?;
            let room_bytes = self.room_at(port, lane.destination, true);
            let share = match (lane.is_repeated, way) {
                (true, Way::Down) => repeater_share,
                (true, Way::Up) => repeater_share * self.routes.beneath[node].max(1) as f64,
                (false, _) => (slowest / self.agreed[(node, port)]).min(1.0).powf(fairness),
            };
            let symbols = TURN_SYMBOLS * share * if way == Way::Up { up_share } else { 1.0 };
            let can_send = self.agreed[(node, port)] > 0.0 && lane.can_send(room_bytes);
            can_send.then_some(Claim { lane: index, port, way, room_bytes, symbols })
        };
        let mut claims = Vec::from_iter(self.lanes[node].iter().enumerate().filter_map(claim));
        let cut = (longest_grant_symbols / claims.iter().map(|claim| claim.symbols).sum::<f64>()).min(1.0);
        claims.iter_mut().for_each(|claim| claim.symbols *= cut);
        // The port of the first lane comes first, so that each gets its turn where a frame is too short for all.
        let (first, nodes) = (claims.first().map_or(0, |claim| claim.port), self.lanes.len());
        claims.sort_by_key(|claim| (claim.port + nodes - first) % nodes);
        claims
    }

    /// The least rate at which an application queue is waiting to be sent.
    fn slowest(&self) -> f64 {
        let of_node = |node: usize| {
            let own = self.lanes[node].iter().filter(|lane| !lane.is_repeated);
            own.filter_map(move |lane| Some(self.agreed[(node, self.routes.next_hop(node, lane.destination)?.0)]))
        };
        let known = (0..self.lanes.len()).filter(|&node| self.is_known[node]);
        known.flat_map(of_node).filter(|&rate| rate > 0.0).fold(f64::INFINITY, f64::min)
    }

    /// Whether anything was sent.
    fn round(&mut self) -> bool {
        self.is_known[0] = true;
        let (slowest, mut holder, mut weights) = (self.slowest(), None, [0.0; 2]);
        for place in 0..self.routes.tour.len() {
            let node = self.routes.tour[place];
            let claims = if self.is_known[node] { self.claims(node, slowest) } else { Vec::new() };
            if !claims.is_empty() {
                weights = self.frame(node, self.passes(holder, node), &claims);
                holder = Some(node);
            }
        }
        let back_s = self.tokens_s(self.passes(holder, 0));
        self.ways = Air::of([(Layer::MacAccess, back_s)]).shared_by(self.ways, weights);
        self.now_s += back_s;
        holder.is_some()
    }

    /// The frames that only carry the token to `node`. The one that has just sent has passed it once.
    fn passes(&self, sender: Option<usize>, node: usize) -> usize {
        self.routes.passes(sender.unwrap_or(0), node).saturating_sub(usize::from(sender.is_some()))
    }

    /// Brings the token to `node`, and sends its frame. Returns the time of its bursts for each way.
    fn frame(&mut self, node: usize, passes: usize, claims: &[Claim]) -> [f64; 2] {
        let opening = |gap_s| Air::of([(Layer::MacAccess, gap_s), (Layer::Phy, PREAMBLE_SYMBOLS as f64 * SYMBOL_S)]);
        let mut shared = opening(self.constants.gap_s + self.tokens_s(passes));
        shared.add(delimiter(Layer::MacHeaders, self.agreed[(node, claims[0].port)]), 2.0);
        let (mut free, mut weights, mut arrived, mut lost) =
            (MAX_FRAME_SYMBOLS - PREAMBLE_SYMBOLS - 2, [0.0; 2], Vec::new(), Vec::new());
        let mut acknowledging_s = 0.0;
        for claims in claims.chunk_by(|a, b| a.port == b.port) {
            let (port, way) = (claims[0].port, claims[0].way as usize);
            let is_lost = self.actual[(node, port)] < self.agreed[(node, port)];
            let bursts = self.fill(node, claims, Bursts::data_symbols_in(free), is_lost, &mut arrived);
            let Some((symbols, mut air)) = bursts.map(|bursts| bursts.on_air()) else { continue };
            if is_lost {
                air = Air::of([(Layer::Llc, air.total_s())]);
                lost.push(port);
            }
            let mut acknowledgement = opening(self.constants.gap_s);
            acknowledgement.add(delimiter(Layer::Llc, self.agreed[(node, port)]), 1.0);
            acknowledging_s += acknowledgement.total_s();
            (free, weights[way]) = (free - symbols, weights[way] + air.total_s());
            [air, acknowledgement].into_iter().for_each(|air| self.ways[way].add(air, 1.0));
            self.sendings[node] = [self.sendings[node][0] + 1, self.sendings[node][1] + u64::from(is_lost)];
        }
        self.ways = shared.shared_by(self.ways, weights);
        self.now_s += shared.total_s() + weights[0] + weights[1];
        for (port, train) in arrived {
            if port == train.destination {
                self.delivered.push((train, self.now_s));
            } else {
                self.lane(port, train.destination, true).push(train);
                self.is_known[port] = true;
            }
        }
        self.now_s += acknowledging_s;
        self.lanes[node].rotate_left(1);
        self.lanes[node].retain(|lane| !lane.is_empty());
        self.is_known[node] = !self.lanes[node].is_empty();
        // A loss starts bit loading on that link at once.
        for port in lost {
            (self.agreed[(node, port)], self.has_new_rates) = (self.actual[(node, port)], true);
            self.spend_in_common(Layer::Management, self.message_s(BIT_LOADING_BYTES));
        }
        weights
    }

    /// The bursts for one port. What a lane leaves of its turn goes to the next.
    fn fill(
        &mut self,
        node: usize,
        claims: &[Claim],
        most_symbols: usize,
        is_lost: bool,
        arrived: &mut Vec<(usize, Train)>,
    ) -> Option<Bursts> {
        let (port, all) = (claims[0].port, claims.iter().map(|claim| claim.symbols).sum::<f64>());
        // Two symbols of the slowest link hold a fragment.
        let symbols = Some((all.round() as usize).max(2).min(most_symbols)).filter(|&symbols| symbols >= 2)?;
        let mut bursts = Bursts::new(self.agreed[(node, port)]);
        let (capacity, header_bytes, mut so_far) =
            (bursts.capacity(symbols), self.constants.header_bytes.round() as usize, 0.0);
        for claim in claims {
            so_far += claim.symbols;
            let until_bytes = (capacity as f64 * so_far / all).round() as usize;
            // Both lanes for a destination lead into one queue.
            let destination = self.lanes[node][claim.lane].destination;
            let mut room_bytes = claim.room_bytes;
            for (_, train) in arrived.iter().filter(|(_, train)| train.destination == destination) {
                room_bytes[usize::from(!train.is_urgent)] -= train.count * train.bytes;
            }
            let turn = Turn { port, until_bytes, room_bytes, header_bytes, is_lost };
            self.lanes[node][claim.lane].send(&turn, &mut bursts, |train| arrived.push((port, train)));
        }
        (bursts.bytes > 0).then_some(bursts)
    }
}
