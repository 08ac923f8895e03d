package monitor

import (
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestLimitOfRecords(t *testing.T) {
	var s Store
	readings, rose := make([]api.Reading, maxRecordsPerRouter+1), limittest.Watch(t, "meter_records")
	for i := range readings {
		readings[i] = api.Reading{Meter: flowMeter(i), Rate: 1}
	}
	s.Put(epoch, router, readings)
	rose(1)
	other := router.Next()
	for ; s.records < maxRecords; other = other.Next() {
		s.Put(epoch, other, readings[:min(maxRecordsPerRouter, maxRecords-s.records)])
	}
	s.Put(epoch, other, readings[:1])
	if s.Put(epoch, router, []api.Reading{{Meter: flowMeter(0), Rate: 2}}); s.Rate(router, flowMeter(0)) != 2 || s.records != maxRecords {
		t.Errorf("a known meter stands still, or %d are held", s.records)
	}
	rose(1)
}
