"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

NUMBER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("number", TEXT, nullable=False),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("tariff_id", TEXT, nullable=False),
        sa.Column("amps", NUMBER, nullable=False),
        sa.Column("phases", NUMBER, nullable=False),
        sa.Column("registered_ms", NUMBER, nullable=False),
        sa.Column("fixed_month", NUMBER, nullable=False),
        sa.Column("geysers", NUMBER, nullable=False),
        sa.Column("connected_on", sa.Date),
        sa.Column("address", TEXT, nullable=False),
        sa.Column("vat_number", TEXT, nullable=False),
        sa.Column("month", NUMBER, nullable=False),
        sa.Column("month_tenths", NUMBER, nullable=False),
        sa.Column("free_month", NUMBER, nullable=False),
        sa.Column("fixed_owed_cents", NUMBER, nullable=False),
        sa.Column("idle_months", NUMBER, nullable=False),
        sa.Column("refund_tenths", NUMBER, nullable=False),
        sa.Column("last_purchase_ms", NUMBER),
        sa.Column("billed_month", NUMBER, nullable=False),
        sa.Column("category", TEXT, nullable=False),
        sa.Column("affidavit_on", sa.Date),
        sa.Column("next_tariff_id", TEXT),
        sa.Column("next_tariff_on", sa.Date),
        sa.PrimaryKeyConstraint("number", name="pk_accounts"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "adjustments",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("correction_number", NUMBER, nullable=False),
        sa.Column("event_id", NUMBER, nullable=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("sales", NUMBER, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("refund_tenths", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_adjustments"),
    )
    op.create_index("ix_adjustments_at_ms", "adjustments", ["at_ms"])
    op.create_index(
        "ix_adjustments_correction_number_account", "adjustments", ["correction_number", "account"]
    )
    op.create_table(
        "campaigns",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("from_key", TEXT, nullable=False),
        sa.Column("to_key", TEXT, nullable=False),
        sa.Column("ken", NUMBER, nullable=False),
        sa.Column("started_ms", NUMBER, nullable=False),
        sa.Column("stopped_ms", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_campaigns"),
    )
    op.create_table(
        "cancellations",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("sale_id", NUMBER, nullable=False),
        sa.Column("event_id", NUMBER, nullable=False),
        sa.Column("approval_id", NUMBER),
        sa.Column("shift_id", NUMBER),
        sa.Column("reason", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_cancellations"),
    )
    op.create_index("ix_cancellations_sale_id", "cancellations", ["sale_id"], unique=True)
    op.create_index(
        "ix_cancellations_shift_id",
        "cancellations",
        ["shift_id"],
        sqlite_where=sa.text("shift_id IS NOT NULL"),
        postgresql_where=sa.text("shift_id IS NOT NULL"),
    )
    op.create_table(
        "copies",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("sale_id", NUMBER, nullable=False),
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_copies"),
    )
    op.create_index("ix_copies_sale_id_number", "copies", ["sale_id", "number"], unique=True)
    op.create_table(
        "corrections",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("number", NUMBER, nullable=False),
        sa.Column("approval_id", NUMBER),
        sa.Column("plan", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_corrections"),
    )
    op.create_index("ix_corrections_number", "corrections", ["number"], unique=True)
    op.create_table(
        "credit_transfers",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("swap_id", NUMBER, nullable=False),
        sa.Column("event_id", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_credit_transfers"),
    )
    op.create_index("ix_credit_transfers_swap_id", "credit_transfers", ["swap_id"], unique=True)
    op.create_table(
        "deliveries",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("sale_id", NUMBER, nullable=False),
        sa.Column("terminal", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_deliveries"),
    )
    op.create_index("ix_deliveries_sale_id", "deliveries", ["sale_id"], unique=True)
    op.create_table(
        "deposits",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("balance_cents", NUMBER, nullable=False),
        sa.Column("reference", TEXT, nullable=False),
        sa.Column("reason", TEXT, nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("event_id", NUMBER, nullable=False),
        sa.Column("voids_id", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_deposits"),
    )
    op.create_index("ix_deposits_vendor_at_ms", "deposits", ["vendor", "at_ms"])
    op.create_index(
        "ix_deposits_voids_id",
        "deposits",
        ["voids_id"],
        unique=True,
        sqlite_where=sa.text("voids_id IS NOT NULL"),
        postgresql_where=sa.text("voids_id IS NOT NULL"),
    )
    op.create_table(
        "droughts",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("tariff_id", TEXT, nullable=False),
        sa.Column("starts_on", sa.Date, nullable=False),
        sa.Column("stage", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_droughts"),
    )
    op.create_table(
        "events",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("action", TEXT, nullable=False),
        sa.Column("subject", TEXT, nullable=False),
        sa.Column("account", TEXT),
        sa.Column("reason", TEXT, nullable=False),
        sa.Column("work_order", TEXT, nullable=False),
        sa.Column("approval_id", NUMBER),
        sa.Column("details", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
    )
    op.create_index(
        "ix_events_account",
        "events",
        ["account"],
        sqlite_where=sa.text("account IS NOT NULL"),
        postgresql_where=sa.text("account IS NOT NULL"),
    )
    op.create_index("ix_events_at_ms", "events", ["at_ms"])
    op.create_table(
        "faults",
        sa.Column("event_id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("meter_number", TEXT, nullable=False),
        sa.Column("description", TEXT, nullable=False),
        sa.Column("reported_by", TEXT, nullable=False),
        sa.Column("work_order", TEXT, nullable=False),
        sa.Column("closed_ms", NUMBER),
        sa.Column("closed_by", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("event_id", name="pk_faults"),
    )
    op.create_index("ix_faults_meter_number", "faults", ["meter_number"])
    op.create_table(
        "links",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("manifest", TEXT, nullable=False),
        sa.Column("mac", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_links"),
    )
    op.create_table(
        "payment_shares",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("reference", TEXT, nullable=False),
        sa.Column("debt_id", NUMBER, nullable=False),
        sa.Column("paid_ms", NUMBER, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_payment_shares"),
    )
    op.create_index("ix_payment_shares_debt_id", "payment_shares", ["debt_id"])
    op.create_table(
        "postings",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("sale_id", NUMBER),
        sa.Column("event_id", NUMBER),
        sa.Column("book", TEXT, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("vendor", TEXT),
        sa.Column("debt_id", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_postings"),
    )
    op.create_index("ix_postings_at_ms", "postings", ["at_ms"])
    op.create_index(
        "ix_postings_debt_id",
        "postings",
        ["debt_id"],
        sqlite_where=sa.text("debt_id IS NOT NULL"),
        postgresql_where=sa.text("debt_id IS NOT NULL"),
    )
    op.create_index(
        "ix_postings_sale_id",
        "postings",
        ["sale_id"],
        sqlite_where=sa.text("sale_id IS NOT NULL"),
        postgresql_where=sa.text("sale_id IS NOT NULL"),
    )
    op.create_table(
        "proposals",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("proposer", TEXT, nullable=False),
        sa.Column("request_type", TEXT, nullable=False),
        sa.Column("request", sa.LargeBinary, nullable=False),
        sa.Column("summary", TEXT, nullable=False),
        sa.Column("details", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_proposals"),
    )
    op.create_table(
        "refunds_due",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("request_id", TEXT, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("meter_number", TEXT, nullable=False),
        sa.Column("note", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_refunds_due"),
    )
    op.create_index(
        "ix_refunds_due_vendor_request_id", "refunds_due", ["vendor", "request_id"], unique=True
    )
    op.create_table(
        "refunds_paid",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("refund_id", NUMBER, nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("reference", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_refunds_paid"),
    )
    op.create_index("ix_refunds_paid_refund_id", "refunds_paid", ["refund_id"], unique=True)
    op.create_table(
        "replacements",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("token_id", NUMBER, nullable=False),
        sa.Column("event_id", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_replacements"),
    )
    op.create_index("ix_replacements_token_id", "replacements", ["token_id"], unique=True)
    op.create_table(
        "repricings",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("correction_number", NUMBER, nullable=False),
        sa.Column("sale_id", NUMBER, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("named_prices", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_repricings"),
    )
    op.create_index(
        "ix_repricings_sale_id_correction_number",
        "repricings",
        ["sale_id", "correction_number"],
        unique=True,
    )
    op.create_table(
        "requests",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("key", TEXT, nullable=False),
        sa.Column("digest", sa.LargeBinary),
        sa.Column("answer", sa.LargeBinary, nullable=False),
        sa.Column("sale_id", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_requests"),
    )
    op.create_index("ix_requests_key", "requests", ["key"], unique=True)
    op.create_table(
        "reversals",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("terminal", TEXT, nullable=False),
        sa.Column("request_id", TEXT, nullable=False),
        sa.Column("sale_id", NUMBER),
        sa.Column("note", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_reversals"),
    )
    op.create_index(
        "ix_reversals_sale_id",
        "reversals",
        ["sale_id"],
        sqlite_where=sa.text("sale_id IS NOT NULL"),
        postgresql_where=sa.text("sale_id IS NOT NULL"),
    )
    op.create_index(
        "ix_reversals_vendor_request_id", "reversals", ["vendor", "request_id"], unique=True
    )
    op.create_table(
        "revisions",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("catalogue_version", NUMBER, nullable=False),
        sa.Column("table_name", TEXT, nullable=False),
        sa.Column("row_key", TEXT, nullable=False),
        sa.Column("fingerprint", sa.LargeBinary),
        sa.PrimaryKeyConstraint("id", name="pk_revisions"),
    )
    op.create_table(
        "sales",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("terminal", TEXT, nullable=False),
        sa.Column("request_id", TEXT, nullable=False),
        sa.Column("shift_id", NUMBER),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("meter_number", TEXT, nullable=False),
        sa.Column("tariff_id", TEXT, nullable=False),
        sa.Column("version_from", sa.Date),
        sa.Column("month", NUMBER, nullable=False),
        sa.Column("bought_tenths", NUMBER, nullable=False),
        sa.Column("drought_stage", NUMBER, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("arrears_cents", NUMBER, nullable=False),
        sa.Column("fixed_cents", NUMBER, nullable=False),
        sa.Column("energy_cents", NUMBER, nullable=False),
        sa.Column("vat_cents", NUMBER, nullable=False),
        sa.Column("commission_cents", NUMBER, nullable=False),
        sa.Column("free_value_cents", NUMBER, nullable=False),
        sa.Column("free_tenths", NUMBER, nullable=False),
        sa.Column("paid_tenths", NUMBER, nullable=False),
        sa.Column("refund_tenths", NUMBER, nullable=False),
        sa.Column("blocks", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_sales"),
    )
    op.create_index("ix_sales_account_at_ms", "sales", ["account", "at_ms"])
    op.create_index("ix_sales_at_ms", "sales", ["at_ms"])
    op.create_index("ix_sales_tariff_id_at_ms", "sales", ["tariff_id", "at_ms"])
    op.create_index("ix_sales_vendor_at_ms", "sales", ["vendor", "at_ms"])
    op.create_table(
        "settings",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("value", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_settings"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "shift_ends",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("shift_id", NUMBER, nullable=False),
        sa.Column("counted_cents", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_shift_ends"),
    )
    op.create_index("ix_shift_ends_shift_id", "shift_ends", ["shift_id"], unique=True)
    op.create_table(
        "shifts",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("terminal", TEXT, nullable=False),
        sa.Column("cashier", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_shifts"),
    )
    op.create_index("ix_shifts_vendor_at_ms", "shifts", ["vendor", "at_ms"])
    op.create_table(
        "site",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("catalogue_version", NUMBER, nullable=False),
        sa.Column("audit_key_check", TEXT, nullable=False),
        sa.Column("tid_floor_ms", NUMBER, nullable=False),
        sa.Column("demo", sa.Boolean, nullable=False),
        sa.Column("closed_ms", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_site"),
    )
    op.create_table(
        "supply_changes",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("effective_ms", NUMBER, nullable=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("old_tariff_id", TEXT, nullable=False),
        sa.Column("old_amps", NUMBER, nullable=False),
        sa.Column("old_phases", NUMBER, nullable=False),
        sa.Column("old_geysers", NUMBER, nullable=False),
        sa.Column("tariff_id", TEXT, nullable=False),
        sa.Column("amps", NUMBER, nullable=False),
        sa.Column("phases", NUMBER, nullable=False),
        sa.Column("geysers", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_supply_changes"),
    )
    op.create_index("ix_supply_changes_account", "supply_changes", ["account"])
    op.create_index("ix_supply_changes_at_ms", "supply_changes", ["at_ms"])
    op.create_table(
        "swaps",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("event_id", NUMBER, nullable=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("old_meter", TEXT, nullable=False),
        sa.Column("new_meter", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_swaps"),
    )
    op.create_index("ix_swaps_account", "swaps", ["account"])
    op.create_index("ix_swaps_old_meter", "swaps", ["old_meter"])
    op.create_table(
        "tariff_policies",
        sa.Column("tariff_id", TEXT, nullable=False),
        sa.Column("normal_tariff_id", TEXT, nullable=False),
        sa.Column("monthly_limit_tenths", NUMBER),
        sa.Column("needs_affidavit", sa.Boolean, nullable=False),
        sa.Column("average_limit_tenths", NUMBER),
        sa.Column("average_months", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("tariff_id", name="pk_tariff_policies"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tariffs",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("text", TEXT, nullable=False),
        sa.Column("loaded_ms", NUMBER, nullable=False),
        sa.Column("loaded_by", TEXT, nullable=False),
        sa.Column("approval_id", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_tariffs"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tokens",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("meter_number", TEXT, nullable=False),
        sa.Column("sale_id", NUMBER),
        sa.Column("event_id", NUMBER),
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("digits", TEXT, nullable=False),
        sa.Column("tid", NUMBER),
        sa.Column("amount", NUMBER),
        sa.Column("key_name", TEXT, nullable=False),
        sa.Column("ti", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_tokens"),
    )
    op.create_index(
        "ix_tokens_event_id",
        "tokens",
        ["event_id"],
        sqlite_where=sa.text("event_id IS NOT NULL"),
        postgresql_where=sa.text("event_id IS NOT NULL"),
    )
    op.create_index("ix_tokens_meter_number", "tokens", ["meter_number"])
    op.create_index(
        "ix_tokens_sale_id",
        "tokens",
        ["sale_id"],
        sqlite_where=sa.text("sale_id IS NOT NULL"),
        postgresql_where=sa.text("sale_id IS NOT NULL"),
    )
    op.create_table(
        "unconfirmed_limits",
        sa.Column("event_id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("meter_number", TEXT, nullable=False),
        sa.Column("amps", NUMBER, nullable=False),
        sa.Column("awaited", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("event_id", name="pk_unconfirmed_limits"),
    )
    op.create_index("ix_unconfirmed_limits_account", "unconfirmed_limits", ["account"])
    op.create_index("ix_unconfirmed_limits_meter_number", "unconfirmed_limits", ["meter_number"])
    op.create_table(
        "vending_keys",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("sgc", TEXT, nullable=False),
        sa.Column("krn", NUMBER, nullable=False),
        sa.Column("base_year", NUMBER, nullable=False),
        sa.Column("dkga", NUMBER, nullable=False),
        sa.Column("ea", NUMBER, nullable=False),
        sa.Column("backend", TEXT, nullable=False),
        sa.Column("material", sa.LargeBinary, nullable=False),
        sa.Column("check_value", TEXT, nullable=False),
        sa.Column("added_ms", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_vending_keys"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "vendors",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("credit_limit_cents", NUMBER, nullable=False),
        sa.Column("commission_basis_points", NUMBER, nullable=False),
        sa.Column("low_float_cents", NUMBER, nullable=False),
        sa.Column("suspended", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_vendors"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "verdicts",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("at_ms", NUMBER, nullable=False),
        sa.Column("proposal_id", NUMBER, nullable=False),
        sa.Column("decider", TEXT, nullable=False),
        sa.Column("verdict", TEXT, nullable=False),
        sa.Column("reference", TEXT, nullable=False),
        sa.Column("outcome", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_verdicts"),
    )
    op.create_index("ix_verdicts_proposal_id", "verdicts", ["proposal_id"], unique=True)
    op.create_table(
        "credentials",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("role", TEXT, nullable=False),
        sa.Column("key_hash", sa.LargeBinary, nullable=False),
        sa.Column("issued_ms", NUMBER, nullable=False),
        sa.Column("issued_by", TEXT, nullable=False),
        sa.Column("vendor", TEXT),
        sa.Column("revoked_ms", NUMBER),
        sa.Column("certificate", TEXT),
        sa.Column("calls_per_second", NUMBER),
        sa.Column("daily_limit_cents", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_credentials"),
        sa.ForeignKeyConstraint(["vendor"], ["vendors.name"], name="fk_credentials_vendor"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_credentials_key_hash", "credentials", ["key_hash"], unique=True)
    op.create_index(
        "ix_credentials_vendor",
        "credentials",
        ["vendor"],
        sqlite_where=sa.text("vendor IS NOT NULL"),
        postgresql_where=sa.text("vendor IS NOT NULL"),
    )
    op.create_table(
        "debts",
        sa.Column("id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("reference", TEXT, nullable=False),
        sa.Column("balance_cents", NUMBER, nullable=False),
        sa.Column("opened_on", sa.Date, nullable=False),
        sa.Column("share_basis_points", NUMBER, nullable=False),
        sa.Column("priority", NUMBER, nullable=False),
        sa.Column("due_on", sa.Date),
        sa.Column("agreement", sa.Boolean, nullable=False),
        sa.Column("agreement_ends", sa.Date),
        sa.Column("as_at_ms", NUMBER),
        sa.Column("as_at_cents", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_debts"),
        sa.ForeignKeyConstraint(["account"], ["accounts.number"], name="fk_debts_account"),
    )
    op.create_index(
        "ix_debts_account_kind_reference", "debts", ["account", "kind", "reference"], unique=True
    )
    op.create_table(
        "filed_accounts",
        sa.Column("account", TEXT, nullable=False),
        sa.Column("name", TEXT),
        sa.Column("tariff_id", TEXT),
        sa.Column("amps", NUMBER),
        sa.Column("phases", NUMBER),
        sa.Column("geysers", NUMBER),
        sa.Column("connected_on", sa.Date),
        sa.Column("address", TEXT),
        sa.Column("vat_number", TEXT),
        sa.Column("fixed_month", NUMBER),
        sa.Column("month_tenths", NUMBER),
        sa.Column("free_taken", sa.Boolean),
        sa.Column("units_month", NUMBER),
        sa.PrimaryKeyConstraint("account", name="pk_filed_accounts"),
        sa.ForeignKeyConstraint(["account"], ["accounts.number"], name="fk_filed_accounts_account"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "floats",
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("balance_cents", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("vendor", name="pk_floats"),
        sa.ForeignKeyConstraint(["vendor"], ["vendors.name"], name="fk_floats_vendor"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "meters",
        sa.Column("number", TEXT, nullable=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("sgc", TEXT, nullable=False),
        sa.Column("ti", NUMBER, nullable=False),
        sa.Column("krn", NUMBER, nullable=False),
        sa.Column("base_year", NUMBER, nullable=False),
        sa.Column("ea", NUMBER, nullable=False),
        sa.Column("ken", NUMBER, nullable=False),
        sa.Column("last_tid", NUMBER),
        sa.Column("block_reason", TEXT),
        sa.Column("retired_ms", NUMBER),
        sa.Column("key_change_tokens", TEXT, nullable=False),
        sa.Column("key_change_purchases", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_meters"),
        sa.ForeignKeyConstraint(["account"], ["accounts.number"], name="fk_meters_account"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_meters_account", "meters", ["account"])
    op.create_table(
        "payments",
        sa.Column("key", TEXT, nullable=False),
        sa.Column("reference", TEXT, nullable=False),
        sa.Column("account", TEXT, nullable=False),
        sa.Column("amount_cents", NUMBER, nullable=False),
        sa.Column("paid_ms", NUMBER, nullable=False),
        sa.Column("imported_ms", NUMBER, nullable=False),
        sa.Column("unapplied_cents", NUMBER, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_payments"),
        sa.ForeignKeyConstraint(["account"], ["accounts.number"], name="fk_payments_account"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_payments_account", "payments", ["account"])
    op.create_table(
        "registrations",
        sa.Column("account", TEXT, nullable=False),
        sa.Column("from_on", sa.Date, nullable=False),
        sa.Column("tariff_id", TEXT, nullable=False),
        sa.Column("category", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("account", name="pk_registrations"),
        sa.ForeignKeyConstraint(["account"], ["accounts.number"], name="fk_registrations_account"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "filed_debts",
        sa.Column("debt_id", NUMBER, nullable=False, autoincrement=False),
        sa.Column("share_basis_points", NUMBER, nullable=False),
        sa.Column("priority", NUMBER, nullable=False),
        sa.Column("due_on", sa.Date),
        sa.Column("agreement", sa.Boolean, nullable=False),
        sa.Column("agreement_ends", sa.Date),
        sa.PrimaryKeyConstraint("debt_id", name="pk_filed_debts"),
        sa.ForeignKeyConstraint(["debt_id"], ["debts.id"], name="fk_filed_debts_debt_id"),
    )
    op.create_table(
        "tills",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("vendor", TEXT, nullable=False),
        sa.Column("day", sa.Date),
        sa.Column("day_cents", NUMBER, nullable=False),
        sa.Column("shift_id", NUMBER),
        sa.PrimaryKeyConstraint("id", name="pk_tills"),
        sa.ForeignKeyConstraint(["id"], ["credentials.id"], name="fk_tills_id"),
        sa.ForeignKeyConstraint(["vendor"], ["vendors.name"], name="fk_tills_vendor"),
        sqlite_with_rowid=False,
    )
