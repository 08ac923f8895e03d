package main

import (
	"net/netip"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/sdn/controller"
)

// balanceOf returns nil if the file has no balance section.
func balanceOf(settings *config.Balance) *controller.Balance {
	if settings == nil {
		return nil
	}
	b := &controller.Balance{
		Threshold:     float64(settings.Threshold) / 100,
		LinkRate:      float64(settings.LinkRate),
		SharedAirtime: settings.SharedAirtime,
		Links:         map[[2]netip.Addr]controller.Link{},
	}
	for _, l := range settings.Links {
		b.Links[[2]netip.Addr{l.Between.A, l.Between.B}] = controller.Link{
			Rate: float64(l.Rate), SharedAirtime: settings.SharedAirtime && !l.Dedicated,
		}
	}
	return b
}
