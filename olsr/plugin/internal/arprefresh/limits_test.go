package arprefresh

import (
	"testing"

	"github.com/olsdn/olsdn/internal/limit/limittest"
)

func TestLimitOfSenders(t *testing.T) {
	heard, rose := senders{}, limittest.Watch(t, "arp_senders")
	for device := range maxSenders + 1 {
		heard.note(sender{device: device}, mac{2})
	}
	rose(1)
	if heard.note(sender{}, mac{4}); len(heard) != maxSenders || heard[sender{}] != (mac{4}) {
		t.Errorf("%d senders, and a known one's new MAC is %v", len(heard), heard[sender{}])
	}
	rose(0)
}
