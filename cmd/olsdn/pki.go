package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/pki"
)

func pkiCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pki",
		Short: "Make, renew and revoke the certificates of routers, controllers and API clients",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	caDir := cmd.PersistentFlags().String("ca", "olsdn-ca", "the `folder` with the mesh's CA")
	cmd.AddCommand(pkiInitCommand(caDir), pkiIssueCommand(caDir), pkiRenewCommand(caDir),
		pkiTokenCommand(), pkiListCommand(caDir), pkiRevokeCommand(caDir))
	return cmd
}

func pkiInitCommand(caDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "init MESH-NAME",
		Short:   "Make the mesh's certificate authority",
		Example: "  olsdn pki init riverside",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ca, err := pki.NewCA(args[0], time.Now())
			if err != nil {
				return err
			}
			if err := ca.Save(*caDir); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Made the CA in %s. Back it up, and keep it off the routers.\n", *caDir)
			return nil
		},
	}
}

func pkiIssueCommand(caDir *string) *cobra.Command {
	var addresses []string
	var issuer bool
	cmd := &cobra.Command{
		Use:   "issue router|controller|admin|application FOLDER",
		Short: "Make an identity folder, and name its certificate after it",
		Example: `  olsdn pki issue router town-hall --address 10.0.0.7
  olsdn pki issue controller main
  olsdn pki issue admin alice`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			addrs, err := parseAddresses(addresses)
			if err != nil {
				return err
			}
			dir := args[1]
			req := pki.Request{Role: pki.Role(args[0]), Name: filepath.Base(dir), Addrs: addrs, NoIssuer: !issuer}
			ca, err := loadCA(*caDir)
			if err != nil {
				return err
			}
			if err := ca.Issue(dir, req, time.Now()); err != nil {
				return err
			}
			recordIssue(cmd, *caDir, dir)
			fmt.Fprintf(cmd.OutOrStdout(), "Made %s. %s\n", dir, nextStep(req.Role))
			return nil
		},
	}
	cmd.Flags().StringSliceVar(&addresses, "address", nil, "a router's OLSR main `address`, or the one at which HTTPS clients call a controller")
	cmd.Flags().BoolVar(&issuer, "issuer", true, "let a controller enrol and renew routers, and be a member of a cluster")
	return cmd
}

func pkiRenewCommand(caDir *string) *cobra.Command {
	var issuer bool
	cmd := &cobra.Command{
		Use:   "renew FOLDER",
		Short: "Give an identity folder a new certificate for the same key",
		Long: `Give an identity folder a new certificate for the same key.

The folder needs only its certificates, so the key can stay where it is used.
Routers are renewed by their controller, and do not need this.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ca, err := loadCA(*caDir)
			if err != nil {
				return err
			}
			h, err := ca.Renew(args[0], issuer, time.Now())
			if err != nil {
				return err
			}
			recordIssue(cmd, *caDir, args[0])
			fmt.Fprintf(cmd.OutOrStdout(), "Renewed %s until %s. A running daemon takes it when restarted.\n",
				args[0], h.Expires.Format(time.DateOnly))
			return nil
		},
	}
	cmd.Flags().BoolVar(&issuer, "issuer", false, "let a controller enrol and renew routers, and be a member of a cluster, from now on")
	return cmd
}

func loadCA(dir string) (*pki.CA, error) {
	ca, err := pki.LoadCA(dir)
	if err != nil {
		return nil, fmt.Errorf("%w\nName the CA's folder with --ca, or make one with \"olsdn pki init\"", err)
	}
	return ca, nil
}

// recordIssue only warns, since the CA may be on a read-only medium.
func recordIssue(cmd *cobra.Command, caDir, dir string) {
	if err := pki.Record(caDir, dir); err != nil {
		cmd.PrintErrf("The CA has no record of it, so keep a copy of its certificate to revoke it by: %v\n", err)
	}
}

func parseAddresses(texts []string) (addrs []netip.Addr, err error) {
	for _, text := range texts {
		addr, err := netip.ParseAddr(text)
		if err != nil {
			return nil, fmt.Errorf("--address: %q is not an IP address", text)
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

func nextStep(role pki.Role) string {
	switch role {
	case pki.Router:
		return "Move it to the router, to the place that sdn.identity names."
	case pki.Controller:
		return "Move it to the controller, to the place that controller.identity names."
	}
	return "It is accepted at the address that controller.api.listen_tls names."
}
