package agent

import (
	"log/slog"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/radio"
	"github.com/olsdn/olsdn/sdn/api"
)

// radioChange is by how much a rate must change, as a share of itself, or a
// ratio, to be worth a message.
const radioChange = 0.05

// radios is metering's state for the radios' readings.
type radios struct {
	log    *slog.Logger
	file   radio.File // empty for none
	kernel radio.Kernel
	window radio.Window

	next      time.Time
	complaint string
	// told is what the controller of this epoch has.
	told  map[netip.Addr]radio.Link
	epoch uint64
}

// readRadios samples the radios, while a controller has a use for that.
func (m *metering) readRadios(now time.Time) {
	r := &m.radios
	if now.Before(r.next) || !m.session.WantsMeshFlows() {
		return
	}
	r.next = now.Add(radio.Interval * 9 / 10) // a tick may come early
	if r.epoch != m.epoch {
		r.epoch, r.told = m.epoch, map[netip.Addr]radio.Link{}
	}
	r.kernel.Devices, r.kernel.Neighbor = radio.Among(m.view.devices), m.view.neighborAt
	sources := []radio.Source{&r.kernel}
	if r.file != "" {
		sources = []radio.Source{r.file, &r.kernel}
	}
	for list := range slices.Chunk(r.news(r.window.Add(r.sample(sources))), api.BatchSize) {
		m.session.Measured(m.epoch, api.Readings{List: list})
	}
}

func (v meterView) neighborAt(mac [6]byte) netip.Addr {
	for station, addr := range v.stations {
		if station.MAC == mac {
			return v.mesh.mains[addr]
		}
	}
	return netip.Addr{}
}

func (r *radios) sample(sources []radio.Source) (all []radio.Link) {
	complaint := ""
	for _, source := range sources {
		links, err := source.Read()
		if all = append(all, links...); err != nil {
			complaint = err.Error()
		}
	}
	if complaint != r.complaint && complaint != "" {
		r.log.Warn("radio readings are missing: the controller goes by ETX and known rates", "error", complaint)
	}
	r.complaint = complaint
	return all
}

// news returns the readings that the controller lacks, and takes them as told.
func (r *radios) news(links []radio.Link) (list []api.Reading) {
	gone := maps.Clone(r.told)
	for _, l := range links {
		old, known := r.told[l.Neighbor]
		delete(gone, l.Neighbor)
		change := max(math.Abs(float64(l.Rate)/float64(old.Rate)-1), math.Abs(l.Delivery-old.Delivery), math.Abs(l.Busy-old.Busy))
		if !known || change >= radioChange {
			r.told[l.Neighbor] = l
			list = append(list, api.Reading{Meter: api.Meter{Radio: l.Neighbor}, Rate: l.Rate, Delivery: l.Delivery, Busy: l.Busy})
		}
	}
	for neighbor := range gone {
		delete(r.told, neighbor)
		list = append(list, api.Reading{Meter: api.Meter{Radio: neighbor}, Final: true})
	}
	return list
}
