package metrics

import "github.com/waymark-net/waymark/dataplane"

func (s scrape) wrap(c *dataplane.WRAPCounters, config *dataplane.WRAPConfig) {
	var pool uint64
	if config.Pool.IsValid() {
		pool = 1 << (32 - config.Pool.Bits())
	}
	s.gauge("wrap_pool_addresses", "The size of the pool.")(pool)
	s.gauge("wrap_loans", "Addresses of the pool that are lent.")(uint64(c.Loans))
	s.counter("wrap_loans_made_total", "Times that an address has been lent.")(c.LoansMade)
	s.counter("wrap_loans_expired_total", "Loans that have ended for want of use.")(c.LoansExpired)
	s.counter("wrap_loans_evicted_total", "Loans that have had to make room for others.")(c.LoansEvicted)
	s.gauge("wrap_barriers", "Flows and relays that filters stop at this forwarder.")(uint64(c.Barriers))
}
