package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/doctor"
)

// Doctor examines this host, and these certificates beside the router's own.
func (p Printer) Doctor(ctx context.Context, certificates []string) error {
	report, err := doctor.Examine(ctx, certificates, func() ([]control.Status, error) {
		all, err := p.Statuses(ctx, control.Tables{})
		if errors.Is(err, ErrNoDaemon) {
			return nil, nil
		}
		return all, err
	})
	if err != nil {
		return err
	}
	var verdict error
	if n := len(report.Findings); n > 0 {
		verdict = Exitf(BadNews, "%s found", Count(n, "fault"))
	}
	if p.JSON {
		return cmp.Or(p.Encode(report), verdict)
	}
	for _, f := range report.Findings {
		p.Say("FAULT ", "%s: %s", f.Check, f.Problem)
		p.Say("  fix ", "%s", f.Fix)
		for _, command := range f.Commands {
			fmt.Fprintln(p.Out, "     ", Clean(command)) // whole, so that it can be pasted
		}
		fmt.Fprintln(p.Out)
	}
	for _, reason := range report.Skipped {
		p.Say("skip  ", "%s", reason)
	}
	if len(report.Passed) > 0 {
		p.Say("ok    ", "%s", strings.Join(report.Passed, ", "))
	}
	return verdict
}
