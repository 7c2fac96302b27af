//! Flows of bytes that share disks and links max-min fairly, and the clock that they move.

/// Rates and times this close, in proportion, are the same.
const TOLERANCE: f64 = 1e-9;

/// A disk, or one direction of a link.
#[derive(Debug, Clone, Copy)]
pub(super) struct Resource(usize);

#[derive(Debug)]
struct Flow<T> {
    label: T,
    path: Vec<Resource>,
    starts: f64,
    bytes_left: f64,
    rate: f64,
}

/// Times are in seconds, and rates in bytes a second.
#[derive(Debug)]
pub(super) struct Flows<T> {
    capacities: Vec<f64>,
    flows: Vec<Flow<T>>,
    now: f64,
}

impl<T> Flows<T> {
    pub fn new() -> Self {
        Self { capacities: Vec::new(), flows: Vec::new(), now: 0.0 }
    }

    pub fn now(&self) -> f64 {
        self.now
    }

    /// The capacity is above zero, and may be infinite if every path also has a finite one.
    pub fn add_resource(&mut self, capacity: f64) -> Resource {
        self.capacities.push(capacity);
        Resource(self.capacities.len() - 1)
    }

    pub fn start(&mut self, label: T, path: Vec<Resource>, bytes: u64, latency: f64) {
        self.flows.push(Flow { label, path, starts: self.now + latency, bytes_left: bytes as f64, rate: 0.0 });
    }

    /// Moves the clock to the next moment at which flows end, and returns them. With no flows it
    /// returns nothing.
    pub fn advance(&mut self) -> Vec<T> {
        while !self.flows.is_empty() {
            self.share();
            let now = self.now;
            let event =
                |flow: &Flow<T>| if flow.starts > now { flow.starts } else { now + flow.bytes_left / flow.rate };
            let then = self.flows.iter().map(event).fold(f64::INFINITY, f64::min);
            let ends = |flow: &mut Flow<T>| flow.starts <= now && event(flow) <= then + (then - now) * TOLERANCE;
            let ended: Vec<_> = self.flows.extract_if(.., ends).map(|flow| flow.label).collect();
            self.flows.iter_mut().for_each(|flow| flow.bytes_left -= flow.rate * (then - now));
            self.now = then;
            if !ended.is_empty() {
                return ended;
            }
        }
        Vec::new()
    }

    /// Progressive filling: all rates rise together, and a flow stops rising when something on its
    /// path is full.
    fn share(&mut self) {
        let mut spare = self.capacities.clone();
        let mut users = vec![0.0; spare.len()];
        let mut rising: Vec<_> = self.flows.iter_mut().filter(|flow| flow.starts <= self.now).collect();
        rising.iter().flat_map(|flow| &flow.path).for_each(|resource| users[resource.0] += 1.0);
        while !rising.is_empty() {
            for flow in &mut rising {
                flow.rate = flow.path.iter().map(|at| spare[at.0] / users[at.0]).fold(f64::INFINITY, f64::min);
            }
            let level = rising.iter().map(|flow| flow.rate).fold(f64::INFINITY, f64::min);
            for flow in rising.extract_if(.., |flow| flow.rate <= level * (1.0 + TOLERANCE)) {
                for resource in &flow.path {
                    spare[resource.0] -= flow.rate;
                    users[resource.0] -= 1.0;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn what_one_flow_cannot_use_goes_to_the_others() {
        let mut flows = Flows::new();
        let [wide, narrow] = [10.0, 2.0].map(|capacity| flows.add_resource(capacity));
        flows.start("held back", vec![wide, narrow], 20, 0.0);
        flows.start("free", vec![wide], 40, 0.0);
        flows.start("late", vec![wide], 10, 20.0);
        let ends = [(); 4].map(|()| (flows.advance(), flows.now()));
        assert_eq!(ends, [(vec!["free"], 5.0), (vec!["held back"], 10.0), (vec!["late"], 21.0), (vec![], 21.0)]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn nothing_is_overused_and_every_flow_has_a_bottleneck(
            capacities in prop::array::uniform6(1.0..100.0),
            paths in prop::collection::vec(prop::collection::btree_set(0..6usize, 1..4), 1..20),
        ) {
            let mut flows = Flows::new();
            let resources = capacities.map(|capacity| flows.add_resource(capacity));
            paths.iter().for_each(|path| flows.start((), path.iter().map(|&at| resources[at]).collect(), 1, 0.0));
            flows.share();
            let rates = |at| flows.flows.iter().zip(&paths).filter(move |(_, path)| path.contains(&at)).map(|(flow, _)| flow.rate);
            let spare = |at: usize| capacities[at] - rates(at).sum::<f64>();
            prop_assert!((0..6).all(|at| spare(at) > -1e-6));
            for (flow, path) in flows.flows.iter().zip(&paths) {
                prop_assert!(path.iter().any(|&at| spare(at) < 1e-6 && rates(at).all(|rate| rate < flow.rate + 1e-6)));
            }
        }
    }
}
