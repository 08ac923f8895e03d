package lease

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

func FuzzRequest(f *testing.F) {
	f.Add(`{"src":"10.0.0.1","dst":"10.0.0.2","proto":"UDP","kind":"voice"}`)
	f.Add(`{"src":"::ffff:10.0.0.1","dst":"239.1.1.1","receivers":["10.0.0.3",""]}`)
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		var q api.LeaseRequest
		if json.Unmarshal([]byte(text), &q) != nil {
			return
		}
		r, err := New("id", "owner", q, now)
		if err != nil {
			return
		}
		if _, err := json.Marshal(r); err != nil || !r.Key().Valid() || r.Start.Before(now) || !r.Expires.After(r.Start) {
			t.Errorf("%+v was granted; storing it: %v", r, err)
		}
	})
}
