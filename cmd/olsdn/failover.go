package main

import (
	"net/netip"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/sdn/controller"
)

func failoverOf(settings *config.Failover) (f controller.Failover) {
	if settings == nil {
		return f
	}
	f.Busiest, f.Backups = int(settings.Busiest), int(settings.Backups)
	for _, pair := range settings.Pairs {
		f.Pairs = append(f.Pairs, [2]netip.Addr{pair.A, pair.B})
	}
	return f
}
