package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lease"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

func (f *flowCall) quotaCommand() *cobra.Command {
	cmd := flowSubcommand("quota", "Show and set what applications may ask for", cobra.NoArgs, func(cmd *cobra.Command, c *client.Client, _ []string) error {
		quotas, err := c.Quotas(cmd.Context())
		if err != nil {
			return err
		}
		return f.printQuotas(cmd, quotas...)
	})
	var change api.QuotaChange
	set := &cobra.Command{
		Use: "set APPLICATION", Short: "Change a quota; '*' is that of all who have none", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if change == (api.QuotaChange{}) {
				return errors.New("give at least one of --flows, --rate, --priority, --for and --networks")
			}
			return f.changeQuota(cmd, http.MethodPatch, args[0], change)
		},
	}
	bindQuota(set, &change)
	cmd.AddCommand(set, &cobra.Command{
		Use: "reset APPLICATION", Short: "Remove a quota, so that the one for '*' holds", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.changeQuota(cmd, http.MethodDelete, args[0], nil)
		},
	})
	return cmd
}

func bindQuota(cmd *cobra.Command, c *api.QuotaChange) {
	flags := cmd.Flags()
	flags.StringVar((*string)(&c.Priority), "priority", "", "the highest that it may ask for")
	flags.Func("flows", "the `number` of flows that it may hold", func(text string) error {
		n, err := strconv.Atoi(text)
		c.Flows = &n
		return err
	})
	flags.Func("rate", "the `rate` of all its flows at one time, such as 5Mbit", func(text string) error {
		c.Rate = new(uint64)
		return (*config.Rate)(c.Rate).UnmarshalText([]byte(text))
	})
	flags.Func("for", "the longest `duration` until a flow expires, such as 24h", func(text string) error {
		d, err := time.ParseDuration(text)
		if c.DurationSeconds = new(client.Seconds(d)); err == nil && d <= 0 {
			return errNoDuration
		}
		return err
	})
	flags.Func("networks", "`prefixes`, with commas, of which one must hold an end of each flow; or any; or own, the host that asks", func(text string) (err error) {
		if strings.EqualFold(text, "any") {
			text = "0.0.0.0/0,::/0"
		}
		if c.Networks = &[]netip.Prefix{}; !strings.EqualFold(text, "own") {
			*c.Networks, err = parseEach(strings.Split(text, ","), netip.ParsePrefix, "a network such as 192.168.7.0/24")
		}
		return err
	})
}

func (f *flowCall) changeQuota(cmd *cobra.Command, method, application string, body any) error {
	c, err := rest.NewClient(cmd.Flag("controller").Value.String(), cmd.Flag("identity").Value.String())
	if err != nil {
		return err
	}
	var status api.QuotaStatus
	if err := c.Do(cmd.Context(), method, "/v1/quotas/"+url.PathEscape(application), body, &status); err != nil {
		return err
	}
	return f.printQuotas(cmd, status)
}

func (f *flowCall) printQuotas(cmd *cobra.Command, quotas ...api.QuotaStatus) error {
	if f.asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(quotas)
	}
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "APPLICATION\tFLOWS\tRATE\tPRIORITY\tFOR\tNETWORKS")
	for _, q := range quotas {
		fmt.Fprintf(w, "%s\t%d of %d\t%s of %s\t%s\t%v\t%s\n", applicationName(q.Application), q.UsedFlows, q.Flows,
			lease.RateText(float64(q.UsedRate)), lease.RateText(float64(q.Rate)), q.Priority,
			time.Duration(q.DurationSeconds)*time.Second, cmp.Or(spaced(q.Networks), "own"))
	}
	return w.Flush()
}
