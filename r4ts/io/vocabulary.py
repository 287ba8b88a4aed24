"""The headings that exports use, in the main European and Asian languages.

Headings are compared without case, accents, spaces or punctuation. Compounds such as "adjusted close",
"previous close" and "closing price" need no entry: `headings` builds them from their parts.
"""

# These two qualify a field.
ADJUSTED = """
adj adjusted adjust splitadjusted dividendadjusted bereinigt bereinigter angepasst angepasster ajuste
ajustee ajus ajust ajustado ajustada aggiustata aggiustato rettificato rettificata aangepast aangepaste
justerad justeret justert skorygowany duzeltilmis скорр скорректированная 调整 调整后 調整 調整後 調整済
調整済み 复权 前复权 后复权 還原 復權 수정 dieuchinh đieuchinh qfq hfq מתואם
"""
PREVIOUS = """
prev previous prior pre prvs yesterday yesterdays yday vortag vortages vortags veille precedent precedente
anterior prec vorige foregaende poprzedni onceki пред предыдущая 前 昨 昨日 前日 전일 sebelumnya
"""

# The fields of a quote.
CLOSE = """
close closing closed clos cls clsg clspric closelast tclose eod officialclose dlyclose prccd prccm clsprc
tddclsprc sdqclose schluss schlusskurs schlusspreis tagesschluss cloture clot fermeture cierre chiusura
fechamento fecho slot slotkoers slutkurs stangningskurs stangning lukkekurs sluttkurs paatoskurssi paatos
zamkniecie zamkniecia zaverecny zaroar zaro inchidere kapanis κλεισιμο закрытие закрытия закр 收盘 收盤 收市
今收 收盘指数 收盤指數 終値 引値 종가 penutupan tutup đongcua dongcua ปิด إغلاق الإغلاق סגירה נעילה
closep endofday midclose closemid slutpris sluttpris zaverecna zakljucna κλεισιματος закриття پایانی बंद
"""
SETTLEMENT = "settle settlement settl sttlm abrechnungspreis 结算 結算 清算値"
LAST = """
last latest lasttrade lasttraded lastsale ltp trdprc1 letzter zuletzt dernier ultimo ultima laatste senaste
senast seneste siste viimeisin ostatnio ostatni son simdi последняя посл 最新 現在値 현재가 terakhir lancuoi
ล่าสุด preult nav navpershare netassetvalue vl valeurliquidative valorliquidativo anteilswert rucknahmepreis
单位净值 净值 淨值 基準価額 기준가 navperunit vlquota
ultimocontratto utolsoar zadnja اخر
"""
PRICE = """
price prices prc dlyprc pric px quote kurs preis cours prix precio cotizacion prezzo quotazione preco
cotacao koers prijs pris kurssi hinta cena arfolyam pret fiyat fiyati τιμη цена курс 价 價 价格 價格 股价
股價 価格 株価 가격 주가 harga gia ราคา kurz cijena ціна سعر قیمت שער
"""
# Beside an open, a high or a volume these are the quote's price. Elsewhere they may name a series.
QUALIFIED_PRICE = "dayprice marketprice shareprice stockprice unitprice spotprice finalprice markprice"
VALUE = """
lastclose
value values val obsvalue level index indexvalue indexlevel rate mid midpoint wert valeur valor valore
waarde varde wartosc значение 值 値 指数 指數 지수
"""
ADJUSTED_PRICE = "adjusted 累计净值 totalreturnindex totreturnindexgrossdvds"
TOTAL_RETURN = "totalreturn ret dlyret mthret"  # with dividends, and unmoved by splits
RETURN = """
return returns retx dailyreturn monthlyreturn simplereturn rendite rendement
rendimiento rentabilidad rendimento retorno avkastning доходность 收益率 報酬率 リターン 収益率 수익률
"""
LOG_RETURN = "logreturn logreturns logret lnret 对数收益率"
VOLUME = """
volume vol totalvolume volumen volumi volym wolumen umsatz hac stuecke stucke hacim объем 成交量 成交股數
出来高 売買高 거래량
"""
OPEN = """
open opening opn eroffnung erster erstkurs ouverture ouv apertura abertura openen oppning
otwarcie otwarcia acilis открытие открытия откр 开盘 開盤 开市 開市 始値 시가 pembukaan mocua เปิด
openp
"""
HIGH = """
high highest hgh hoch hochst tageshoch haut plushaut maximo max massimo maxima hoog
hoogste hogsta hogst najwyzszy yuksek макс максимум 最高 高 高値 고가 tertinggi caonhat สูงสุด
"""
LOW = """
low lowest lw tief tiefst tagestief bas plusbas minimo min minima laag laagste lagsta
lagst najnizszy dusuk мин минимум 最低 低 安値 저가 terendah thapnhat ต่ำสุด
"""
OTHER_FIELDS = """
bid ask offer vwap wap average avg change chg changepct pctchange pctchg
chgpct changepercent netchange turnover amount trades numberoftrades
numberofshares shares shrout openint openinterest oi dividend dividends
stocksplits split splits splitratio capitalgains marketcap tickvol
spread count sharesoutstanding netassets totalnetassets aum exdividends
repurchaseprice saleprice ausgabepreis veranderung geld brief variation
var varpct variacion variazione variacao zmiana farkpct измpct 昨收 前收 涨跌
漲跌 涨跌额 涨跌幅 漲跌幅 漲跌價差 成交额 成交金额 成交金額
成交筆數 换手率 振幅 交易量 前日比 前日比pct 変化率pct 売買代金
대비 등락률 거래대금 변동pct ycp
"""
# What may stand beside a quote's price. The words added here count only there, since alone they could be
# tickers or other things.
EXTRAS = {
    "open": OPEN,
    "high": f"{HIGH} hi",
    "low": f"{LOW} lo",
    "volume": f"""{VOLUME}
        quantity qty tradedquantity totaltradedquantity sharestraded noofshares numberofshares 交易量
    """,
    "dividend": "dividend dividends dividendamount divcash cashdividend exdividend exdividends",
    "split": "split splits stocksplit stocksplits splitratio splitfactor splitcoefficient",
    "distribution": "capitalgains distribution distributions",
}

# Dates and their parts.
DATE = """
date dates datetime timestamp tradedate tradingdate tradingday traddt pricedate asofdate asof
businessdate valuationdate reportdate quotedate marketdate
observationdate datadate caldt dlycaldt navdate exchangedate effectivedate timeperiod dt dtyyyymmdd yyyymmdd
yyyymm opentime datum handelstag fecha data dato paivamaara pvm tarih ημερομηνια дата 日期 交易日期 交易日
净值日期 日付 日付け 年月日 日時 年月 基準日 날짜 일자 tanggal ngay วันที่ تاريخ التاريخ תאריך
"""
# A date whose heading has one of these words is not that of the quote.
BOOKKEEPING = """
load loaded created creation updated update modified inserted insert ingested ingestion extract extracted run
retrieved download downloaded published expiry expiration maturity settle settlement delivery issue listing
inception prev previous next
"""
TIME = """
time times tm unix unixtime epoch ts period zeit uhrzeit heure hora ora tijd tid czas saat время 时间 時間
時刻 시간
"""
YEAR = "year yr jahr annee ano anno jaar ar rok yil год 年 년"
MONTH = "month monat mois mes mese maand manad miesiac ay месяц 月 월"
DAY = "day tag jour dia giorno dag dzien gun день 日 일"
QUARTER = "quarter qtr quartal trimestre"
HOUR = "hour"
CALENDAR = "weekday dayofweek dow week"

# What numbers a row, and what names a series.
ROW_NUMBER = "t n i no nr num number row idx index id obs step sno slno srno 序号 番号 번호"
TICKER = """
ticker tickers symbol symbols tic tckrsymb sym ric tscode secid stockcode symbole simbolo kurzel тикер
股票代码 证券代码 代码 代號 證券代號 股票代號 銘柄コード コード 종목코드 codneg tradingcode
"""
IDENTIFIER = """
code name series seriesid seriesname asset instrument security stock company fund pair currencypair coin
contract variable item id uniqueid permno gvkey isin cusip sedol wkn figi stkcd sccode scripcode securityid
stockid assetid fundcode schemecode wertpapier nom libelle nombre nome naam namn nazwa codigo codice kod код
инструмент 名称 名稱 股票名称 证券简称 銘柄 銘柄名 종목명 종목
"""

# The currency in which a price is quoted.
CURRENCY = """
currency currencycode pricecurrency quotecurrency tradingcurrency localcurrency ccy crncy curr cur curcdd
wahrung waehrung devise moneda divisa moeda valuta waluta валюта 币种 幣別 通貨 통화
"""

# A word in the heading of a price that is never read; and words for a price that metrics use too.
QUOTE_SIDES = "bid ask offer vwap"
VAGUE_PRICE = "last latest closed"
# A word in the heading of a metric. Those common in the names of securities, such as power, are absent.
METRIC = """
cpu mem memory disk iops latency throughput bandwidth utilization utilisation usage uptime load bytes packets
requests errors failures connections threads sessions queue hits visits visitors users clicks pageviews count
orders sales passengers births deaths traffic occupancy consumption employment unemployment inflation gdp
cpi payrolls population unrate payems indpro cpiaucsl pcepi
temp temperature temperatur temperatura humidity pressure rainfall precipitation voltage vibration sensor
celsius fahrenheit kwh mwh seconds milliseconds mbps
"""
# These make it a security's name nonetheless, as in Inflation Bond Fund.
SECURITY = "fund etf etn trust bond bonds linked index shares inc corp ltd plc group holdings"
