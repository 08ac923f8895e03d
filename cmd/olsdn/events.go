package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
)

const redialPause = time.Second

func eventsCommand() *cobra.Command {
	var (
		follow bool
		lines  uint
	)
	l := newLook(&cobra.Command{
		Use: "events", Short: "Show what the controller has seen and done", Args: cobra.NoArgs,
		Long: `Show what the controller has seen and done.

--follow carries on across a restart of the controller, until it is interrupted.
With --json, each line is one event. A router's own events are in its log.`,
		Example: "  olsdn events\n  olsdn events --follow\n  olsdn events -f -n 0 --json | jq .text",
	}, func(ctx context.Context, l *look, _ []string) error {
		client, err := l.controller(ctx)
		switch {
		case err != nil:
			return err
		case client == nil:
			return inspect.Exitf(inspect.NoAnswer, "no controller is running here: name one with --controller URL. "+
				"For this router's own events, use \"journalctl -fu olsdnd\" or \"logread -fe olsdnd\"")
		}
		var news overview.Events
		if err := client.Get(ctx, "/v1/events", &news); err != nil {
			return err
		}
		if err := l.printEvents(news.Events[uint(len(news.Events))-min(lines, uint(len(news.Events))):]); err != nil || !follow {
			return err
		}
		return l.followEvents(ctx, client, news.Last)
	})
	l.connect = clientFlags(l.cmd)
	l.cmd.Flags().BoolVarP(&follow, "follow", "f", false, "stay, and print events as they come")
	l.cmd.Flags().UintVarP(&lines, "lines", "n", 50, "how many past events to print")
	return l.cmd
}

func (l *look) followEvents(ctx context.Context, client *rest.Client, last uint64) error {
	for away := false; ctx.Err() == nil; {
		var news overview.Events
		switch err := client.Get(ctx, fmt.Sprintf("/v1/events?after=%d&wait=25s", last), &news); {
		case ctx.Err() != nil:
		case errors.Is(err, rest.ErrNoAnswer) || isCode(err, rest.Unavailable):
			if !away {
				l.cmd.PrintErrf("warning: %v. Still trying\n", err)
			}
			away = true
			select {
			case <-ctx.Done():
			case <-time.After(redialPause):
			}
		case err != nil:
			return err
		default:
			if away, last = false, news.Last; news.Missed {
				l.cmd.PrintErrln("warning: the controller has restarted, or its log ran over, so events may be missing here")
			}
			if err := l.printEvents(news.Events); err != nil {
				return err
			}
		}
	}
	return nil
}

// printEvents has fixed columns, since later lines cannot widen earlier ones.
func (l *look) printEvents(events []overview.Event) (err error) {
	for _, e := range events {
		text := inspect.Clean(e.Text)
		if e.Router.IsValid() {
			text = l.Router(e.Router) + ": " + text
		}
		if l.JSON {
			err = l.Encode(e)
		} else {
			_, err = fmt.Fprintf(l.Out, "%s  %-5s  %s\n", e.Time.Local().Format(time.Stamp), inspect.Clean(e.Level), text)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
