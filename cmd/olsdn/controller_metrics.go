package main

import (
	"context"
	"fmt"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/logs"
	"github.com/olsdn/olsdn/internal/metrics"
)

// openMetrics opens the port, if there is to be one, until ctx ends. serve adds the process's metrics to the controller's.
func openMetrics(ctx context.Context, settings *config.Controller, log *logs.Log) (serve func(context.Context, metrics.Gather), err error) {
	if settings.Metrics == nil {
		return nil, nil
	}
	server, err := metrics.Listen(settings.Metrics.Address(config.DefaultControllerMetrics), settings.Metrics.Allowed())
	if err != nil {
		return nil, fmt.Errorf("controller.metrics.listen: %w", err)
	}
	context.AfterFunc(ctx, server.Close)
	return func(ctx context.Context, gather metrics.Gather) {
		err := server.Serve(ctx, func(ctx context.Context, p *metrics.Page) error {
			p.Process("olsdn", log)
			p.Certificate(settings.Identity)
			return gather(ctx, p)
		})
		if err != nil {
			log.Error("the metrics are no longer served", "error", err)
		}
	}, nil
}
